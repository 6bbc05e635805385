"""A model's start, step and output through CasADi's generator of C."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca

from dknd_ros.model.checks import require
from dknd_ros.model.model import Model
from dknd_ros.model.paths import HISTORY
from dknd_ros.model.symbolic.start import start_function
from dknd_ros.model.symbolic.steps import state_space


class Code(NamedTuple):
    text: str  # defines NAME_casadi_start, _step and _output, in CasADi's calling convention
    history: int  # samples that a start takes
    sizes: dict[str, int]  # of s, and of CasADi's work arrays: arg, res, iw and w


def generate(model: Model, name: str, history: int | None) -> Code:
    """history: the most past samples to use, if fewer than the model would."""
    require(history is None or history >= HISTORY, f"the history must be {HISTORY} or more samples")
    history = min(history or model.history, model.history)
    # MX keeps a product of matrices as a loop, where SX would write a line for each weight.
    u = ca.MX.sym("u", len(model.commands))
    s, following, x, _ = state_space(model.motion, u)
    functions = [
        start_function(f"{name}_casadi_start", model, history),
        ca.Function(f"{name}_casadi_step", [s, u], [ca.densify(following)]),
        ca.Function(f"{name}_casadi_output", [s], [ca.densify(x)]),
    ]
    generator = ca.CodeGenerator(name)
    for function in functions:
        generator.add(function)
    sizes = {"size": s.numel()}
    for array in ("arg", "res", "iw", "w"):  # C has no empty arrays
        sizes[array] = max(1, *(getattr(function, f"sz_{array}")() for function in functions))
    return Code(generator.dump(), history, sizes)
