"""From the flags, a config and logs to samples."""

from __future__ import annotations

import dataclasses
from argparse import Namespace
from typing import Any

from dknd_ros.cli.config import read_config
from dknd_ros.cli.output import Output
from dknd_ros.data.buffer_file import is_buffer, read_buffer
from dknd_ros.data.readings import DataError
from dknd_ros.data.signals import Sampling, Signal
from dknd_ros.logs import open_log
from dknd_ros.logs.log import counted
from dknd_ros.logs.sampling import SampledLog, sample_log
from dknd_ros.logs.survey import choose_dt, survey
from dknd_ros.model.model import Model
from dknd_ros.parameters import NODES, resolve


def reading_options(args: Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in ("time", "time_unit", "decimal")}


def given(args: Namespace, node: str) -> dict[str, Any]:
    """A node's parameters from --config, overridden by flags."""
    flags = {name: getattr(args, name, None) for name in NODES[node]}
    values = read_config(args.config, node) if args.config else {}
    return values | {name: value for name, value in flags.items() if value is not None}


def sampling_from(args: Namespace, out: Output) -> Sampling:
    values, first = given(args, "recorder"), args.logs[0]
    if is_buffer(first):
        own = dataclasses.asdict(read_buffer(first)[0])
        own["angles"] = [a for a in own["angles"] if a in values.get("states", own["states"])]
        if values.keys() & {"states", "pose", "odometry"}:
            own |= {"pose": (), "twist": (), "states": ()}
        own["command_neutral"] = () if "commands" in values else own["command_neutral"]
        values = {k: list(v) if isinstance(v, tuple) else v for k, v in own.items()} | values
    for name in ("states", "commands"):
        posed = name == "states" and (values.get("pose") or values.get("odometry"))
        if not values.get(name) and not posed:
            raise DataError(f"give --{name[:-1]} or --config; `dknd inspect {first}` suggests them")
    settings = resolve("recorder", {"dt": 1.0} | values)
    if "dt" not in values:
        log = open_log(first, **reading_options(args))
        states = [Signal.parse(name).source for name in Sampling.from_settings(settings).states]
        settings["dt"], reason = choose_dt(survey(log, states))
        out.say(f"Chose --dt {settings['dt']:g}: {reason}.")
    return Sampling.from_settings(settings)


def read_logs(args: Namespace, sampling: Sampling, out: Output) -> list[SampledLog]:
    logs = []
    for path in args.logs:
        log = sample_log(path, sampling, **reading_options(args))
        samples, episodes = (
            counted(len(log.samples), "sample"),
            counted(len(log.episodes), "episode"),
        )
        out.say(f"{path}: {samples} in {episodes}")
        for note in log.notes:
            out.say(f"  {note}")
        logs.append(log)
    return logs


def save(model: Model, args: Namespace) -> None:
    """Save a model that belongs to no live run, with the flags that `evaluate` needs again."""
    flags: dict[str, Any] = {name: getattr(args, name) or "" for name in ("time", "time_unit")}
    dataclasses.replace(model, version=0, first_sample=0, last_sample=0, **flags).save(args.output)


def describe(args: Namespace, logs: list[SampledLog]) -> list[dict[str, Any]]:
    return [
        {
            "path": str(path),
            "samples": len(log.samples),
            "episodes": len(log.episodes),
            "notes": log.notes,
        }
        for path, log in zip(args.logs, logs)
    ]
