"""`dknd inspect`: a log's signals, and a first guess at how to fit it."""

from __future__ import annotations

import re
import shlex
from argparse import Namespace
from typing import Any

import numpy as np
import yaml

from dknd_ros.cli.output import Output
from dknd_ros.cli.sources import reading_options
from dknd_ros.data.buffer_file import is_buffer, read_buffer
from dknd_ros.data.readings import SECOND
from dknd_ros.logs import open_log
from dknd_ros.logs.survey import Trace, choose_dt, survey

# Names are all there is to guess from. The first pattern that matches anything wins.
_COMMANDS = (
    r"cmd_vel[^:]*:",
    r"thrust|cmd|command|input|rudder|prop|throttle|pwm|steer|rc/out:channels",
    r"^u_?\d*($| )|force|torque|volt|motor|action|control",
)
_STATES = (
    r":twist\.twist\.",
    r"joint_states:(position|velocity)",
    r"vel|speed|rate|surge|sway|omega",
    r"",
)
_NEITHER = r"target|ref|setpoint|desired|goal|wind|control|feedforward|saturat|status|error|battery"


def run(args: Namespace, out: Output) -> dict[str, Any]:
    flags = [f"--{key.replace('_', '-')}={v}" for key, v in reading_options(args).items() if v]
    notes: list[str] = []
    if is_buffer(args.log):
        sampling, samples = read_buffer(args.log)
        times = np.array([(sample.time - samples[0].time) / SECOND for sample in samples])
        names = [*sampling.states, *sampling.commands]
        columns = np.reshape([[*s.state, *s.command] for s in samples], (-1, len(names))).T
        traces = [Trace(name, times, values) for name, values in zip(names, columns)]
        states, commands, dt = list(sampling.states), list(sampling.commands), sampling.dt
    else:
        log = open_log(args.log, dt=args.dt, **reading_options(args))
        timed = log.timed
        if not timed:  # the values can be listed all the same
            notes.append(str(log.untimed_because))
            log = open_log(args.log, dt=1.0, time="none", decimal=args.decimal)
        traces = survey(log, log.signals())
        notes += log.notes if timed else []
        traces = traces if timed else [trace._replace(times=0 * trace.times) for trace in traces]
        states, commands = _guess(traces)
        chosen = [trace for trace in traces if trace.name in states]
        dt = args.dt or (choose_dt(chosen)[0] if chosen and timed else 0)

    signals = [trace.describe() for trace in traces]
    header = ("signal", "values", "rate [Hz]", "min", "max", "gaps", "longest [s]")
    out.table(header, (list(signal.values()) for signal in signals))
    for note in notes:
        out.say(note)
    words = ["dknd", "fit", str(args.log), *flags, "--state", *(states or ["STATE"])]
    words += ["--command", *(commands or ["COMMAND"]), "--dt", f"{dt:g}" if dt else "SECONDS"]
    line = shlex.join([*words, "-o", "model.npz"])
    parameters = {"states": states, "commands": commands, "dt": dt or 0.1}
    config = yaml.safe_dump(
        {"/**": {"ros__parameters": parameters}}, sort_keys=False, allow_unicode=True
    )
    out.say(f"\nA guess from the names; check it:\n\n{line}\n")
    live = all(":" in name for name in states + commands)
    out.say(
        f"The same for the nodes{'' if live else ', once each name is a TOPIC:FIELD'}:\n\n{config}"
    )
    return {"signals": signals, "notes": notes, "fit": line, "config": config}


def _guess(traces: list[Trace]) -> tuple[list[str], list[str]]:
    """States and commands, among the signals that vary."""

    def first(patterns: tuple[str, ...], names: list[str]) -> list[str]:
        matches = ([n for n in names if re.search(p, n, re.IGNORECASE)] for p in patterns)
        found = next(filter(None, matches), [])
        # Two topics of one type are usually the same thing twice, unless each is a single number.
        topics = [name.rpartition(":")[0] for name in found]
        return [n for n, t in zip(found, topics) if t == topics[0] or n.endswith(":data")][:12]

    varying = [trace for trace in traces if len(trace.values) and np.ptp(trace.values)]
    commands = first(_COMMANDS, [trace.name for trace in varying])
    rest = [t.name for t in varying if t.name not in commands and len(t.values) >= 10]
    return first(_STATES, [n for n in rest if not re.search(_NEITHER, n, re.IGNORECASE)]), commands
