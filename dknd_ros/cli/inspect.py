"""`dknd inspect`: a log's signals, and a first guess at how to fit it."""

from __future__ import annotations

import shlex
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from dknd_ros.cli.output import Output
from dknd_ros.cli.sources import as_config, as_flags, reading_options
from dknd_ros.data.buffer_file import is_buffer, read_buffer
from dknd_ros.data.deriver import Deriver
from dknd_ros.data.readings import SECOND, DataError
from dknd_ros.data.signals import Sampling
from dknd_ros.logs import open_log
from dknd_ros.logs.autopilot.messages import AutopilotLog
from dknd_ros.logs.doubts import mended
from dknd_ros.logs.joined import JoinedLog
from dknd_ros.logs.log import GLANCE, Choice
from dknd_ros.logs.names import guess
from dknd_ros.logs.sampling import step_for
from dknd_ros.logs.trace import Trace
from dknd_ros.parameters import resolve

MOST_GUESSED = 100  # of an autopilot's signals; among more, the names mislead


def run(args: Namespace, out: Output) -> dict[str, Any]:
    with out.progress("reading"):
        traces, notes, choice = _of_buffer(args.log) if is_buffer(args.log) else _of_log(args)
    signals = [trace.describe() for trace in traces]
    header = ("signal", "values", "rate [Hz]", "min", "max", "gaps", "longest [s]")
    out.table(header, (list(signal.values()) for signal in signals))
    for note in notes:
        out.say(note)
    settings = _completed(choice.settings if choice else guess(traces), traces, args.dt)
    flags = [f"--{key.replace('_', '-')}={v}" for key, v in reading_options(args).items() if v]
    blanks = {"states": ["STATE"], "commands": ["COMMAND"], "dt": "SECONDS"}
    words = as_flags({key: value or blanks[key] for key, value in settings.items()})
    line = shlex.join(["dknd", "fit", str(args.log), *flags, *words, "-o", "model.npz"])
    live = (choice and choice.live) or settings
    config = as_config(live | {"dt": settings["dt"] or 0.1})
    source = "What the log shows; check it" if choice else "A guess from the names; check it"
    out.say(f"\n{source if all(settings.values()) else 'Fill in the capitals'}:\n\n{line}\n")
    topics = all(
        ":" in name for key in ("states", "pose", "commands") for name in live.get(key, ())
    )
    out.say(f"For the nodes{'' if topics else ', once each name is a TOPIC:FIELD'}:\n\n{config}")
    return {"signals": signals, "notes": notes, "fit": line, "config": config}


def _of_buffer(path: Path) -> tuple[list[Trace], list[str], Choice | None]:
    sampling, samples = read_buffer(path)
    times = np.array([(sample.time - samples[0].time) / SECOND for sample in samples])
    names = [*sampling.states, *sampling.commands]
    columns = np.reshape([[*s.state, *s.command] for s in samples], (-1, len(names))).T
    keys = ("states", "angles", "pose", "twist", "commands")
    settings = {key: list(getattr(sampling, key)) for key in keys if getattr(sampling, key)}
    traces = [Trace(name, times, values) for name, values in zip(names, columns)]
    return traces, [], Choice(settings | {"dt": sampling.dt}, None)


def _of_log(args: Namespace) -> tuple[list[Trace], list[str], Choice | None]:
    log = open_log(args.log, dt=args.dt, glance=GLANCE, **reading_options(args))
    if not log.timed:  # the values can be listed all the same
        notes = [*log.notes, log.untimed_because]
        log = open_log(args.log, dt=1.0, time="none", decimal=args.decimal, glance=GLANCE)
        return [t._replace(times=0 * t.times) for t in log.traces(log.signals())], notes, None
    if isinstance(log, JoinedLog) and (files := log.runs()):
        log = open_log(files[0], dt=args.dt, glance=GLANCE, **reading_options(args))
        log.note(f"The {len(files)} tables have the same columns; this is {files[0].name}.")
    traces = log.traces(log.signals())
    try:
        return traces, log.notes, log.choice()
    except DataError as error:
        if not isinstance(log, AutopilotLog):
            return traces, log.notes, None
        log.note(f"The log does not show which signals to fit: {error}.")
        blank = Choice({"states": [], "commands": []}, None)
        return traces, log.notes, blank if len(traces) > MOST_GUESSED else None


def _completed(settings: dict[str, Any], traces: list[Trace], dt: float | None) -> dict[str, Any]:
    """Add the angles and the step that the states' values call for, where there are enough."""
    if "dt" in settings:
        return settings
    with suppress(ValueError, KeyError):
        stand_ins = {"commands": ["COMMAND"], "dt": 1.0}
        sampling = Sampling.from_settings(resolve("recorder", settings | stand_ins))
        by_name = {trace.name: trace for trace in traces}
        states = [by_name[one.source] for one in Deriver(sampling).sources[: len(sampling.states)]]
        sampling = mended(sampling, states)[0]
        for key in settings.keys() & {"states", "pose"}:
            settings = settings | {key: list(getattr(sampling, key))}
        if angles := [name for name in sampling.angles if name not in sampling.pose]:
            settings = settings | {"angles": angles}
        dt = dt or step_for(sampling, states)[0]
    return settings | {"dt": dt or 0}
