"""Fitting a robot without a pose, or the core of one with a pose, by either method."""

from __future__ import annotations

import dataclasses
import math
from importlib import import_module

import numpy as np

from dknd_ros.learning.task import Fitted, Task
from dknd_ros.model.bounds import extended
from dknd_ros.model.description import Description
from dknd_ros.model.model import Model, from_parts
from dknd_ros.model.novelty import outline
from dknd_ros.model.paths import Arrays
from dknd_ros.scoring import measures
from dknd_ros.scoring.excitation import weak_commands
from dknd_ros.scoring.series import Series

# The module with each method's `fit(task)`. They are loaded on use, as one needs torch.
METHODS = {
    "dknd_multistep": "dknd_ros.learning.multistep.fit",
    "dknd": "dknd_ros.learning.dknd.fit",
}


def fit_body(wanted: Description, task: Task) -> Model:
    """`wanted` describes the model, but for its arrays."""
    series, earlier, m = task.series, task.earlier, task.commanded
    if earlier and (task.adapt or _covers(earlier, series)):
        task = dataclasses.replace(task, scaling=earlier.scaling)
    else:
        task = dataclasses.replace(task, earlier=None, adapt=False)
    fitted = import_module(METHODS[wanted.method]).fit(task)
    if earlier and task.adapt:
        notes = earlier.notes
    else:
        commanded = series.with_commands(series.commands[:, :m])
        notes = tuple(weak_commands(commanded, wanted.commands[:m]).values())
    header = wanted.header() | {"notes": notes, "sample_count": len(series)}
    return from_parts(header, fitted.arrays | _description(task, fitted))


def _covers(earlier: Model, series: Series) -> bool:
    """Whether the data stays near enough to an earlier model's for its scales to serve."""
    points = earlier.scaling.points(series.states, series.commands)
    points = points[:, : earlier.arrays["landmarks"].shape[1]]
    box = earlier.arrays["box"][:, : points.shape[1]]
    return bool(np.mean(np.abs(points @ box[:-1] + box[-1]).max(1) > 1.5) < 0.02)


def _description(task: Task, fitted: Fitted) -> dict[str, np.ndarray]:
    """The arrays that every model has: its scales, its errors and the outline of its data."""
    series, scaling = task.series, task.scaling
    points = scaling.points(series.states, series.commands)
    points = points[:, : series.states.shape[1] + len(series.angles) + task.commanded]
    bounds, least = measures.bounds(fitted.errors), 1e-9 * scaling.state_scale
    arrays = {
        **scaling.arrays,
        "held_out_error": measures.rms(fitted.errors),
        "lifted_error": measures.rms(fitted.lifted_errors),
        "baseline_error": measures.rms(measures.baseline_errors(fitted.held_out)),
        "bounds": bounds + least,
        "floor": fitted.arrays.get("floor", bounds) + least,
    }
    if task.earlier:
        arrays |= _no_surer_than(task.earlier, arrays, task)
    if task.adapt and task.earlier:
        points = np.vstack([points, task.earlier.arrays["landmarks"]])
    return arrays | outline(points)


def _no_surer_than(earlier: Model, arrays: Arrays, task: Task) -> dict[str, np.ndarray]:
    """The errors and bounds of a fit that began at an earlier one, whose own would flatter it."""
    if task.adapt:  # a few seconds of data cannot show that it has become more certain
        names, share = ["bounds", "floor"], 1.0
    elif "outer" in earlier.arrays:  # its weights have seen what is now held out
        names = ["bounds", "floor", "held_out_error"]
        share = math.sqrt(min(1, earlier.sample_count / len(task.series)))
    else:
        return {}
    return {
        name: np.maximum(arrays[name], share * extended(earlier.arrays[name], len(arrays[name])))
        for name in names
    }
