"""From the flags, a config and logs to samples."""

from __future__ import annotations

import dataclasses
import shlex
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from dknd_ros.cli.config import read_config
from dknd_ros.cli.output import Output
from dknd_ros.data.buffer_file import is_buffer, read_buffer
from dknd_ros.data.deriver import Deriver
from dknd_ros.data.readings import DataError
from dknd_ros.data.signals import Sampling
from dknd_ros.logs import Log, join, open_log
from dknd_ros.logs.autopilot.messages import ARMED, AutopilotLog
from dknd_ros.logs.doubts import mended
from dknd_ros.logs.joined import JoinedLog
from dknd_ros.logs.log import counted
from dknd_ros.logs.sampling import SampledLog, sample, sample_log, state_traces, step_for
from dknd_ros.logs.table.reader import TableLog
from dknd_ros.model.model import Model
from dknd_ros.parameters import NODES, resolve

_MEASURED = ("states", "pose", "odometry")  # any one of them says what to predict
_FLAGS = {"states": "state", "commands": "command", "angles": "angle"}


def reading_options(args: Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in ("time", "time_unit", "decimal")}


def given(args: Namespace, node: str) -> dict[str, Any]:
    """A node's parameters from --config, overridden by flags."""
    flags = {name: getattr(args, name, None) for name in NODES[node]}
    flags = {name: value for name, value in flags.items() if value is not None}
    values = read_config(args.config, node) if args.config else {}
    # These are two ways to say one thing, so a flag for either overrides both.
    for way, others in (("odometry", ("pose", "twist")), ("pose", ("odometry",))):
        values = {key: v for key, v in values.items() if way not in flags or key not in others}
    return values | flags


def as_flags(settings: Mapping[str, Any]) -> list[str]:
    """The words that give the recorder's parameters on the command line."""
    words = []
    for name, value in settings.items():
        items = value if isinstance(value, list) else [value]
        texts = [f"{item:g}" if isinstance(item, float) else item for item in items]
        words += [f"--{_FLAGS.get(name, name).replace('_', '-')}", *texts] if value else []
    return words


def as_config(settings: Mapping[str, Any]) -> str:
    content = {"/**": {"ros__parameters": dict(settings)}}
    return yaml.safe_dump(content, sort_keys=False, allow_unicode=True, width=1000)


def sampling_from(args: Namespace, out: Output) -> Sampling:
    """Settle the signals and the step: as given, or as the first log or buffer shows."""
    values = given(args, "recorder")
    if is_buffer(args.logs[0]):
        values = _of_buffer(args.logs[0], values)
        return Sampling.from_settings(resolve("recorder", values))
    with out.progress("reading"):
        chosen, live = _chosen(args, values)
        sampling = Sampling.from_settings(resolve("recorder", {"dt": 1.0} | chosen | values))
        log = next(_runs(args, sampling, values.get("dt")))
        assert isinstance(log, Log)
        traces = state_traces(log, sampling)
    better, findings = mended(sampling, traces)
    for finding, flags in findings:
        # The nodes would refuse a model whose signals differ from their config's.
        out.say(
            f"Warning: {finding}, as {flags} would say." if args.config else f"{finding}: {flags}"
        )
    sampling = sampling if args.config else better
    if "dt" not in values:
        dt, reason = step_for(sampling, traces)
        sampling = dataclasses.replace(sampling, dt=dt)
        out.say(f"Chose --dt {dt:g}: {reason}.")
    if chosen:
        lines = (shlex.join(as_flags({key: value})) for key, value in chosen.items())
        out.say(
            "Chose these signals; give flags to change them:\n\n  " + " \\\n  ".join(lines) + "\n"
        )
        if live and not values.keys() & {*_MEASURED, "commands"}:
            out.say(f"For the nodes:\n\n{as_config(live | {'dt': sampling.dt})}")
    return sampling


def read_logs(args: Namespace, sampling: Sampling, out: Output) -> list[SampledLog]:
    logs = []
    for run in _runs(args, sampling, sampling.dt):
        with out.progress("reading") as progress:
            log = (
                sample(run, sampling, progress)
                if isinstance(run, Log)
                else sample_log(run, sampling)
            )
        episodes = counted(len(log.episodes), "episode")
        out.say(f"{log.path}: {counted(len(log.states), 'sample')} in {episodes}")
        for note in log.notes:
            out.say(f"  {note}")
        logs.append(log)
    args.opened = {}  # to free their memory for the fit
    return logs


def save(model: Model, args: Namespace) -> None:
    """Save a model that belongs to no live run, with the flags that `evaluate` needs again."""
    flags: dict[str, Any] = {name: getattr(args, name) or "" for name in ("time", "time_unit")}
    dataclasses.replace(model, version=0, first_sample=0, last_sample=0, **flags).save(args.output)


def describe(_args: Namespace, logs: list[SampledLog]) -> list[dict[str, Any]]:
    return [
        {
            "path": str(log.path),
            "samples": len(log.states),
            "episodes": len(log.episodes),
            "notes": log.notes,
        }
        for log in logs
    ]


def _of_buffer(path: Path, values: dict[str, Any]) -> dict[str, Any]:
    """A buffer's own settings, as far as they still apply beside those given."""
    own = dataclasses.asdict(read_buffer(path)[0])
    if values.keys() & set(_MEASURED):
        own["angles"] = [a for a in own["angles"] if a in values.get("states", ())]
        own |= {"pose": (), "twist": (), "states": ()}
    own["command_neutral"] = () if "commands" in values else own["command_neutral"]
    return {k: list(v) if isinstance(v, tuple) else v for k, v in own.items()} | values


def _chosen(
    args: Namespace, values: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """What the first log itself shows of the signals that were not given, and its live topics."""
    measured = any(values.get(name) for name in _MEASURED)
    first = args.logs[0]
    log = _open(args, first, values.get("dt"))
    if measured and values.get("commands"):
        armed = isinstance(log, AutopilotLog) and log.values(ARMED).any()
        return {"enable": ARMED} if armed and "enable" not in values else {}, None
    try:
        settings, live = log.choice()
    except DataError as error:
        raise DataError(
            f"give --{'command' if measured else 'state'} or --config, since {first.name} does not "
            f"show which signals to fit: {error}. `dknd inspect {first}` lists and suggests them"
        ) from error
    taken = {*values, *(("odometry", "pose", "twist") if measured else ())}
    return {name: value for name, value in settings.items() if name not in taken}, live


def _open(args: Namespace, path: Path, dt: float | None) -> Log:
    """Open a log. The first is kept on `args`, since it is needed again."""
    opened = vars(args).setdefault("opened", {})
    log = opened.get(path) or open_log(path, dt=dt, **reading_options(args))
    if path == args.logs[0]:
        opened[path] = log
    return log


def _runs(args: Namespace, sampling: Sampling, dt: float | None) -> Iterator[Log | Path]:
    """Yield each log, or a buffer's path. A folder's tables are joined if none has every signal."""
    sources = [signal.source for signal in Deriver(sampling).sources]
    waiting: list[Path] = list(args.logs)
    while waiting:
        path = waiting.pop(0)
        log = path if is_buffer(path) else _open(args, path, dt)
        if isinstance(log, JoinedLog) and (files := log.runs(sources)):
            waiting[:0] = files
            continue
        beside = [p for p in waiting if p.parent == path.parent and not is_buffer(p)]
        if beside and isinstance(log, TableLog) and _is_part(log, sources):
            others = [_open(args, other, dt) for other in beside]
            parts = [one for one in others if isinstance(one, TableLog) and _is_part(one, sources)]
            # Tables with the same columns are runs, and what they lack is a mistake.
            if any(part.table.names != log.table.names for part in parts):
                waiting = [p for p in waiting if p not in [part.path for part in parts]]
                log = join([log, *parts])
        yield log


def _is_part(table: TableLog, sources: Sequence[str]) -> bool:
    return not all(map(table.has, sources))
