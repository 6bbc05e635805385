"""What a model must look like, wherever it comes from."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from dknd_ros.model import arx
from dknd_ros.model.blocks import term_count
from dknd_ros.model.description import CORE, PUSHES, Description
from dknd_ros.model.gauge import RECKONED
from dknd_ros.model.paths import HISTORY

MAX_NUMBERS = 4_000_000  # in one model; a boat's has under 100,000
MAX_ARRAYS = 64

# Each array's shape. A letter is a size that must agree wherever it appears.
_COMMON = {
    "A": "rr",
    "B": "rm",
    "C": "nr",
    "state_mean": "n",
    "state_scale": "n",
    "command_mean": "m",
    "command_scale": "m",
    "held_out_error": "Hn",
    "lifted_error": "Hn",
    "baseline_error": "Hn",
    "bounds": "Hn",
}
_BODY = {
    "floor": "Hn",
    "box": "gb",
    "landmarks": "Lf",
    "radius": "1",
}
_POSE = {
    "calibration": "Hn",
    "climate": "2",
    "command_zero": "m",
    "command_range": "2m",
    "jump_limits": "23",
    "stride": "36",
    "usual": "4",
    "pose_memory": "R3",
    "hull": "T3",
    "lag": "2m",
    "windage": "2",
    "noise": "34",
}
_NETWORK = {
    "mixer": "EmM",
    "inner": "Epq",
    "outer": "EdF",
    "gain": "EdN",
    "clamp": "2q",
    "blend": "n",
    "lifted": "x",
    "prior": "1",
}
_METHODS = {
    "dknd_multistep": {"lags": "1", "ridges": "2", "moments": "DD"},
    "dknd": {"layer1": "iw", "layer2": "jI", "layer3": "kJ"},
}
METHODS = tuple(_METHODS)
_POSITIVE = {"state_scale", "command_scale", "radius", "bounds", "floor", "usual_miss"}
_POSITIVE |= {"calibration", "jump_limits", "usual", "lag"}


class ModelError(ValueError):
    """A model, or a question put to one, that cannot be used. The text says why."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise ModelError(message)


def check_model(model: Description) -> None:
    require(model.method in METHODS, f"unknown method {model.method!r}")
    require(isinstance(model.dt, (int, float)) and 0 < model.dt < math.inf, "dt is not positive")
    for value in (model.version, model.sample_count, model.first_sample, model.last_sample):
        require(type(value) is int and 0 <= value < 2**63, f"{value!r} is not a valid count")
    for text in (
        *model.states,
        *model.commands,
        *model.notes,
        model.enable,
        model.time,
        model.time_unit,
    ):
        require(isinstance(text, str), f"{text!r} is not text")
    n, m, a = len(model.states), len(model.commands), len(model.angles)
    require(n and m, "it has no states or no commands")
    require(
        all(type(i) is int and 0 <= i < n for i in model.angles) and len(set(model.angles)) == a,
        f"angles {list(model.angles)} are not distinct indices of its {n} states",
    )
    require(
        len(model.command_neutral) in (0, m)
        and all(map(math.isfinite, (model.command_timeout, *model.command_neutral))),
        "its command timeout or neutral commands are malformed",
    )
    arrays = model.arrays
    require(sum(array.size for array in arrays.values()) <= MAX_NUMBERS, "it is too large")
    if model.pose or model.twist:
        _check_pose(model)
    else:
        _check_body(model)


def _check_pose(model: Description) -> None:
    """All but the core, which is checked as a model of its own."""
    n, m, both = len(model.states), len(model.commands), (*model.pose, *model.twist)
    require(
        (len(model.pose), len(model.twist)) in ((3, 0), (3, 3))
        and all(type(i) is int and 0 <= i < n for i in both)
        and len(set(both)) == len(both)
        and set(both) & set(model.angles) == {model.pose[2]},
        f"its pose and twist {list(both)} are malformed",
    )
    arrays = {name: array for name, array in model.arrays.items() if not name.startswith(CORE)}
    shapes = _COMMON | _POSE | ({"hull_doubt": "T3K"} if "hull_doubt" in arrays else {})
    _sizes(arrays, shapes, {"n": n, "m": m, "T": term_count(m), "R": RECKONED - 1})


def _check_body(model: Description) -> None:
    n, m, a, arrays = len(model.states), len(model.commands), len(model.angles), model.arrays
    networked = model.method == "dknd_multistep" and "outer" in arrays
    shapes = {**_COMMON, **_BODY, **_METHODS[model.method], **(_NETWORK if networked else {})}
    if networked and "usual_miss" in arrays:  # since format 3
        shapes["usual_miss"] = "Pn"
    if networked and "kinks" in arrays:  # since format 4
        shapes["kinks"] = "1"
    if networked and "feature_moments" in arrays:  # since format 4
        shapes["feature_moments"] = "Ecc"
    if model.method == "dknd_multistep" and "arx" in arrays:  # since format 4
        shapes["arx"] = "vV"
    known = {
        "n": n,
        "N": 2 * n,
        "m": m,
        "M": m + 1,
        "f": n + a + m - 2 * (model.commands[-2:] == PUSHES),
        "P": HISTORY - 1,
        "v": arx.width(n, m),
        "V": arx.width(n, m) + n,
    }
    size = _sizes(arrays, shapes, known)
    require(arrays["box"].shape[0] == size["f"] + 1, "box does not fit the signals")
    if model.method == "dknd":
        widths = (size["w"], size["I"], size["J"], size["r"])
        fitting = (n + a + 1, size["i"] + 1, size["j"] + 1, size["k"] + 3 * a + 1)
        require(widths == fitting, "its layers do not fit each other")
        return
    lags = arrays["lags"][0]
    require(lags in range(1, HISTORY + 1), f"lags is not 1 to {HISTORY}")
    length = lags * (n + m) - m + 2 * a + size.get("x", 0) + 1
    require(size["r"] == length, f"A is {size['r']} wide, but z has {length:.0f} entries")
    require(size["D"] == length - size.get("x", 0), "moments does not fit the lags")
    if networked:
        features = size["F"] - size["q"]
        require(
            size["d"] >= n
            and size["q"] == size["d"] + 2 * a + m + 1
            and size.get("c") in (None, size["F"] - size["d"])
            and 0 <= features <= size["p"] <= 2 * features
            and size["E"] * (size["F"] + size["p"]) <= 4096,
            "its network's layers do not fit each other",
        )
        products = range(size["p"] - features + 1)
        require(np.isin(arrays.get("kinks", 0), products).all(), "kinks is no count of products")
        require(np.isin(arrays["lifted"], range(size["F"])).all(), "lifted names no feature")
        require((abs(arrays["blend"] - 0.5) <= 0.5).all(), "blend is not 0 to 1")


def _sizes(
    arrays: Mapping[str, np.ndarray], shapes: Mapping[str, str], known: dict[str, int]
) -> dict[str, int]:
    """Each letter's size, once the arrays are seen to be those of `shapes`, and sound."""
    require(
        set(arrays) == set(shapes), f"missing or unknown arrays: {sorted({*arrays} ^ {*shapes})}"
    )
    size = {str(digit): digit for digit in range(10)} | known
    for name, shape in shapes.items():
        array = arrays[name]
        require(
            array.ndim == len(shape)
            and all(size.setdefault(key, found) == found for key, found in zip(shape, array.shape))
            and (array.size or name in ("lifted", "inner")),
            f"{name} has the wrong shape {array.shape}",
        )
        require(np.isfinite(array).all(), f"{name} holds values that are not finite")
        require(name not in _POSITIVE or (array > 0).all(), f"{name} is not positive")
    return size
