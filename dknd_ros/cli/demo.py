"""`dknd demo`: real nodes and a simulated robot that learns, works, breaks and recovers."""

from __future__ import annotations

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dknd_ros.cli.config import shipped_config
from dknd_ros.cli.output import Output, check_target
from dknd_ros.cli.picture import draw
from dknd_ros.sim.missions import FieldDay

NODES = ("observer", "recorder", "learner", "predictor", "controller", "simulator")


class Story(NamedTuple):
    config: str
    settings: tuple[str, ...]  # beside those of the config
    speed: float  # simulated seconds per wall second
    fault: float  # s
    end: float  # s
    span: float  # s before the fault, and before the end, that are compared
    what_breaks: str
    error: str


_DAY = Story(
    "field_day", (), 3.0, 250, 350, 40, "a thruster loses 40 %", "distance from the target"
)
STORIES = {
    "boat": _DAY,
    "catamaran": _DAY,
    "monohull": _DAY._replace(
        settings=("robot:=monohull", "commands:=['throttle:data', 'rudder:data']")
    ),
    "cartpole": Story(
        "cartpole", (), 1.5, 80, 160, 40, "the pole becomes 50 % longer", "distance from the target"
    ),
}


def run(args: Namespace, out: Output) -> dict[str, Any]:
    check_target(args.picture, [])
    story = STORIES[args.robot]
    speed = args.speed or story.speed
    out.say(
        f"A simulated {args.robot}, {story.end:g} s at {speed:g} times real time. Starting nodes."
    )
    out.say("A model's error is its RMS over 10 steps, in standard deviations of each signal.")
    seen: dict[str, list[dict[str, Any]]] = defaultdict(list)
    with _nodes(story, speed) as reports, out.progress(args.robot) as progress:
        for report in reports:
            seen[report["kind"]].append(report)
            if report["kind"] == "truth" and report["time"] >= story.fault and not seen["fault"]:
                report = {
                    "kind": "fault",
                    "time": report["time"],
                    "text": f"FAULT: {story.what_breaks}",
                }
                seen["fault"].append(report)
            if "text" in report:
                out.say(f"{report['time']:6.1f} s  {report['text']}")
            progress(report["time"] / story.end)
            if report["time"] >= story.end:
                break
    figures = _figures(story, seen)
    draw(args.picture, story.error, seen)
    out.table(["figure", "value"], ([label, value] for label, value in figures.values()))
    out.say(f"Saved {args.picture}.")
    result = {key: value for key, (_, value) in figures.items()}
    return result | {"models": seen["probe"], "picture": str(args.picture)}


def _figures(story: Story, seen: dict[str, list[dict[str, Any]]]) -> dict[str, tuple[str, float]]:
    def first(kind: str, after: float = 0) -> float:
        return next((r["time"] - after for r in seen[kind] if r["time"] >= after), np.nan)

    def rms(end: float, span: float = story.span) -> float:
        errors = [r["error"] for r in seen["truth"] if end - span <= r["time"] < end]
        return float(np.sqrt(np.mean(np.square(errors))))

    probes = [r["error"] for r in seen["probe"] if r["time"] < story.fault] or [np.nan]
    last = seen["probe"][-1]["error"] if seen["probe"] else np.nan
    station = {}
    if seen["path"]:
        label = "RMS distance from the station [m]"
        station["station_error"] = (label, rms(FieldDay.FOLLOW, story.span / 2))
    return {
        "first_model_error": ("prediction error of the first model", probes[0]),
        "last_model_error": ("of the last one before the fault", probes[-1]),
        "takeover": ("the MPC took over at [s]", first("takeover")),
        **station,
        "noticed_after": ("the fault was noticed after [s]", first("changed", story.fault)),
        "recovered_after": ("a model was trusted again after [s]", first("recovered", story.fault)),
        "final_model_error": ("prediction error of the last model", last),
        "error_before": (f"RMS {story.error} before the fault [m]", rms(story.fault)),
        "error_after": (f"over the last {story.span:g} s [m]", rms(story.end)),
    }


@contextmanager
def _nodes(story: Story, speed: float) -> Iterator[Iterator[dict[str, Any]]]:
    """Run the nodes on loopback, in a domain and folder of their own; give what is observed."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {
            "ROS_HOME": folder,
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
            "ROS_DOMAIN_ID": os.environ.get("ROS_DOMAIN_ID", str(1 + os.getpid() % 99)),
        }
        if os.environ.get("ROS_DISTRO") == "humble":
            environment["ROS_LOCALHOST_ONLY"] = "1"
        arguments = ["--ros-args", "--params-file", str(shipped_config(story.config))]
        for setting in (
            "use_sim_time:=true",
            "time_budget:=600.0",  # the simulator waits, so a slow machine need not cut fits short
            *story.settings,
            f"speed:={speed:f}",
            f"fault_time:={story.fault:f}",
        ):
            arguments += ["-p", setting]
        arguments += [
            "-r",
            f"__ns:=/demo_{os.getpid()}",
            "-r",
            f"/clock:=/demo_{os.getpid()}/clock",
        ]
        processes: dict[str, subprocess.Popen[bytes]] = {}
        ended = []

        def supervise(name: str) -> None:
            processes[name].wait()
            ended.append(name)
            processes["observer"].terminate()

        def reports() -> Iterator[dict[str, Any]]:
            yield from map(json.loads, processes["observer"].stdout or ())
            name = ended[0] if ended else "observer"
            raise OSError(f"the {name} stopped:\n{Path(folder, name).read_text()[-2000:]}")

        on_terminate = signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            for name in NODES:
                with Path(folder, name).open("w") as log:
                    processes[name] = subprocess.Popen(
                        [sys.executable, "-m", f"dknd_ros.nodes.{name}", *arguments],
                        env=environment,
                        stdout=subprocess.PIPE if name == "observer" else log,
                        stderr=log,
                    )
                threading.Thread(target=supervise, args=(name,), daemon=True).start()
            yield reports()
        finally:
            signal.signal(signal.SIGTERM, on_terminate)
            for process in processes.values():
                process.terminate()
            for process in processes.values():
                try:
                    process.communicate(timeout=15)
                except subprocess.TimeoutExpired:
                    process.kill()
