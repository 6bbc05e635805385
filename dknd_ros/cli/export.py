"""`dknd export`: a model as plain C."""

from __future__ import annotations

import json
import re
from argparse import Namespace
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

from dknd_ros.atomic import replace_file
from dknd_ros.cli.output import Output, check_target
from dknd_ros.model.model import load
from dknd_ros.model.symbolic.code import generate


def run(args: Namespace, out: Output) -> dict[str, Any]:
    if args.output.is_file():
        raise OSError(f"cannot write into {args.output}: it is a file, not a folder")
    model = load(args.model)
    name = "dknd_" + re.sub(r"[^A-Za-z0-9]+", "_", args.model.stem).strip("_")
    code = generate(model, name, args.history)
    n, m = len(model.states), len(model.commands)
    kilobytes = -(-8 * (code.sizes["w"] + code.sizes["iw"] + code.history * (n + m)) // 1000)
    fields = code.sizes | {
        "name": name,
        "NAME": name.upper(),
        "generated": code.text,
        "method": model.method,
        "dt": repr(float(model.dt)),
        "n": n,
        "m": m,
        "history": code.history,
        "kilobytes": kilobytes,
        "states": _listed(model.states),
        "commands": _listed(model.commands),
        "state": _numbers(model.scaling.state_mean),
        "command": _numbers(model.scaling.command_mean + model.scaling.command_scale / 2),
    }
    args.output.mkdir(parents=True, exist_ok=True)
    templates = files("dknd_ros.cli") / "templates"
    paths = {f: args.output / f.replace("model", name) for f in ("model.h", "model.c", "example.c")}
    for path in paths.values():
        check_target(path, [args.model])
    if _edited(paths["example.c"], (templates / "example.c").read_text("utf-8")):
        out.say(f"Kept {paths.pop('example.c')}, which you have changed.")
    for template, path in paths.items():
        text = Template((templates / template).read_text("utf-8")).substitute(fields)
        replace_file(path, text.encode())
    out.say(f"Wrote {', '.join(map(str, paths.values()))}.")
    out.say(f"It works in {kilobytes} kB, and its history is {code.history}.")
    out.say(f"In that folder: cc -O2 example.c {name}.c -lm -o example && ./example")
    return {"files": list(map(str, paths.values())), "name": name, "history": code.history}


def _edited(path: Path, template: str) -> bool:
    """Whether there is a file that this template did not write, for any model."""
    pattern = ".*".join(map(re.escape, re.split(r"\$\{?\w+\}?", template)))
    return path.is_file() and not re.fullmatch(pattern, path.read_text("utf-8", "replace"))


def _listed(names: Iterable[str]) -> str:
    """Lines of a comment, which no name may end or nest."""
    quoted = (re.sub(r"(?<=[*/?])(?=[*/?])", " ", json.dumps(name)) for name in names)
    return "\n".join(f" *   {i} {name}" for i, name in enumerate(quoted))


def _numbers(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.3g}" for value in values)
