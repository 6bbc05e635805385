"""The `dknd` command's arguments."""

from __future__ import annotations

import argparse
import json
import math
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from dknd_ros.cli.output import Output
from dknd_ros.parameters import NODES

_OUTPUT = ("-o", "--output", "--o")  # argparse would take the last for --odometry as well


def _reading_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading a table").add_argument
    add("--time", metavar="COLUMN", help="the time column, or 'none' to space the rows by --dt")
    add("--time-unit", metavar="UNIT", help="s, ms, us, ns, min, h or d")
    add("--decimal", metavar="MARK", choices=".,", help="the decimal mark, '.' or ','")


def _learning_flags(parser: argparse.ArgumentParser) -> None:
    """Each flag's `dest` is the node parameter that it sets."""
    add = parser.add_argument
    add(
        "logs",
        metavar="LOG",
        nargs="+",
        type=Path,
        help="a bag, an autopilot's log, a table, a folder of tables or a saved buffer",
    )
    add("--config", metavar="FILE", type=Path, help="the nodes' YAML; flags override it")
    signals: dict[str, Any] = {"metavar": "SIGNAL", "nargs": "+", "action": "extend"}
    add("--state", dest="states", help="columns, or TOPIC:FIELD, to predict", **signals)
    add("--command", dest="commands", help="those that drive the robot", **signals)
    add("--angle", dest="angles", help="those states that are angles, in radians", **signals)
    add("--odometry", metavar="TOPIC", help="a nav_msgs/Odometry: stands for --twist and --pose")
    add("--pose", metavar=("X", "Y", "HEADING"), nargs=3, help="in m and rad, fixed to the ground")
    add("--twist", metavar=("SURGE", "SWAY", "YAW_RATE"), nargs=3, help="in the robot's frame")
    add("--dt", metavar="S", type=float, help="the model's step; chosen from the log by default")
    add("--enable", metavar="SIGNAL", help=NODES["recorder"]["enable"].description)
    add("--command-timeout", metavar="S", type=float, help="commands are neutral after this")
    add("--command-neutral", metavar="VALUE", type=float, nargs="+", help="zeros by default")
    add("--method", choices=NODES["learner"]["method"].choices)
    _reading_flags(parser)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="dknd", description="Learn a robot's dynamics from logs.")
    commands = parser.add_subparsers(dest="subcommand", required=True)

    def subcommand(name: str, text: str) -> argparse.ArgumentParser:
        result = commands.add_parser(name, help=text, description=text)
        result.add_argument("--json", action="store_true", help="print the result as JSON")
        return result

    inspect = subcommand("inspect", "list a log's signals, and suggest how to fit it")
    inspect.add_argument("log", metavar="LOG", type=Path)
    inspect.add_argument("--dt", metavar="S", type=float, help="row spacing, without a time column")
    _reading_flags(inspect)

    fit = subcommand("fit", "learn a model from logs")
    _learning_flags(fit)
    fit.add_argument(*_OUTPUT, metavar="MODEL", type=Path, required=True)
    fit.add_argument("--seed", type=int, default=0)
    fit.add_argument("--time-budget", metavar="S", type=float, help="return the best so far then")

    evaluate = subcommand("evaluate", "measure a model on logs")
    evaluate.add_argument("model", metavar="MODEL", type=Path)
    evaluate.add_argument("logs", metavar="LOG", nargs="+", type=Path)
    evaluate.add_argument("--report", metavar="FILE.html", type=Path, help="also write a page")
    _reading_flags(evaluate)

    replay = subcommand("replay", "show what the live learner would have done on logs")
    _learning_flags(replay)
    replay.add_argument(*_OUTPUT, metavar="MODEL", type=Path, help="save the last model")
    replay.add_argument("--refit-period", metavar="S", type=float)

    export = subcommand("export", "write a model as plain C")
    export.add_argument("model", metavar="MODEL", type=Path)
    export.add_argument("-o", "--output", metavar="DIR", type=Path, required=True)
    export.add_argument("--history", metavar="N", type=int, help="fewer samples need less memory")

    demo = subcommand(
        "demo", "a field day: a simulated boat explores, holds station, follows a path and breaks"
    )
    demo.add_argument(
        "robot", nargs="?", choices=NODES["simulator"]["robot"].choices, default="boat"
    )
    demo.add_argument("--speed", type=float, help="simulated seconds per wall second")
    demo.add_argument("--picture", metavar="FILE.png", type=Path, default=Path("dknd_demo.png"))
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(arguments)
    status = 0
    try:
        result = import_module(f"dknd_ros.cli.{args.subcommand}").run(args, Output(args.json))
    except KeyboardInterrupt:
        return 130
    except (ValueError, OSError, ModuleNotFoundError) as error:
        print(f"dknd {args.subcommand}: {error}", file=sys.stderr)
        result, status = {"error": str(error)}, 1
    if args.json:
        print(json.dumps(_plain(result), indent=2))
    return status


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
