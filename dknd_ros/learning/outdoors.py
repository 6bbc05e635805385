"""Fitting a robot with a pose: first its weather, then its core, then the two together."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from dknd_ros.data.samples import Episode
from dknd_ros.learning import hull, kinematics, prepare
from dknd_ros.learning.imagined import changed_runs, imagined_runs
from dknd_ros.learning.steady import steady_parts
from dknd_ros.learning.task import Given
from dknd_ros.model import weather
from dknd_ros.model.description import CORE, Description
from dknd_ros.model.gauge import Gauge
from dknd_ros.model.model import Model, from_parts
from dknd_ros.model.paths import Arrays
from dknd_ros.model.track import Layout
from dknd_ros.scoring import measures
from dknd_ros.scoring.backtest import backtest
from dknd_ros.scoring.series import HORIZON, Series, scaling_of

TRIALS = 80  # predictions that the stated errors and the bounds come from
SEEN = 0.925  # of their errors that the bounds hold; the fit has seen those, and misses more later
FAR = 4  # spreads from the commands at which a neutral, such as a pulse width of 0, is ignored
CUTS = 3  # times at most that the data is cut at shifts of the weather, for a better hull
_INHERITED = ("usual", "command_zero", "command_scale")  # which an earlier hull's units rest on
_ERRORS = ("held_out_error", "lifted_error", "baseline_error", "bounds", "calibration")


def fit_outdoors(
    wanted: Description,
    episodes: list[Episode],
    earlier: Model | None,
    adapt: bool,
    seed: int,
    go_on: Callable[[float], bool],
    fit_core: Callable[[list[Episode], Model | None, Given], Model],
) -> Model:
    """`wanted` describes the model, but for its arrays."""
    dt, layout = wanted.dt, Layout(len(wanted.states), wanted.pose, wanted.twist)
    arrays = {"jump_limits": kinematics.jump_limits(episodes, layout, dt)}
    gauge = Gauge(layout, arrays, dt)
    episodes = prepare.despiked(
        [(gauge.mended(y), u) for y, u in episodes], wanted.angles, layout.pose
    )
    series, tracks = Series(episodes, wanted.angles), [gauge.track(*run) for run in episodes]
    arrays |= scaling_of(series).arrays | {"usual": kinematics.usual_motion(tracks, dt)}
    arrays["command_range"] = np.percentile(series.commands, [0, 100], axis=0)
    neutral, mean = np.array(wanted.command_neutral or 0.0), arrays["command_mean"]
    near = abs(neutral - mean) < FAR * arrays["command_scale"]
    arrays["command_zero"] = np.where(near, neutral, mean)
    arrays["stride"] = kinematics.stride_matrix(episodes, tracks, layout, arrays, dt)
    arrays["pose_memory"] = kinematics.pose_memory(episodes, gauge)
    afloat = earlier.afloat if earlier and adapt else kinematics.slides(tracks, dt)
    if earlier and earlier.afloat != afloat:
        earlier = None
    if earlier:
        kept = (*_INHERITED, *("jump_limits", "command_range", "stride", "pose_memory") * adapt)
        arrays |= {name: earlier.arrays[name] for name in kept}
    if not afloat:
        arrays |= hull.no_hull(len(wanted.commands))
    elif earlier and adapt:
        arrays |= hull.changed_hull(tracks, gauge, earlier.arrays)
    else:
        episodes = _with_hull(arrays, episodes, gauge, earlier.arrays if earlier else None, go_on)

    speed, _, acceleration, spin = arrays["usual"]
    (side, arm), calm = arrays["windage"], [gauge.core_episode(*run) for run in episodes]
    effects = afloat * dt * np.array([[acceleration, 0], [0, acceleration * side], [0, spin * arm]])
    if not afloat:
        imagined = []
    elif earlier and adapt:
        imagined = changed_runs(Series(calm, ()), arrays, earlier, dt, seed)
    else:
        imagined = imagined_runs(Series(calm, ()), arrays, dt, seed)
    core = fit_core(calm, earlier and earlier.core, Given(effects, weather.PUSH, imagined))
    arrays |= {CORE + name: array for name, array in core.arrays.items()}
    arrays |= _lifted(core, layout, dt * arrays["stride"], dt)
    arrays["state_mean"][layout.pose] = 0
    arrays["state_scale"][layout.pose] = [speed * dt * HORIZON] * 2 + [1]
    header = wanted.header() | {
        "notes": earlier.notes if earlier and adapt else core.notes,
        "sample_count": core.sample_count,
    }
    draft = from_parts(header, arrays | dict.fromkeys(_ERRORS, np.ones((1, len(wanted.states)))))
    if earlier and adapt:  # a few seconds of data say less about its errors than all before them
        return dataclasses.replace(draft, arrays=arrays | {k: earlier.arrays[k] for k in _ERRORS})
    return dataclasses.replace(draft, arrays=arrays | _errors(draft, series))


def _with_hull(
    arrays: dict[str, np.ndarray],
    episodes: list[Episode],
    gauge: Gauge,
    earlier: Arrays | None,
    go_on: Callable[[float], bool],
) -> list[Episode]:
    """Add a hull to the gauge's arrays. Gives the episodes, cut where their weather shifted."""
    for cuts_left in range(CUTS, -1, -1):
        arrays |= hull.fit_hull([gauge.track(*run) for run in episodes], gauge, earlier)
        if not cuts_left or not go_on(0):
            break
        steady = [part for run in episodes for part in steady_parts(run, gauge)]
        if all(part is run for part, run in zip(steady, episodes)):
            break
        episodes = steady
    return episodes


def _lifted(core: Model, layout: Layout, stride: np.ndarray, dt: float) -> dict[str, np.ndarray]:
    """A, B, C on z = [the core's z, the pose, the current, the push], in the robot's frame at the
    lift. The pose is linearised about going straight on at the mean speed."""
    r, m = len(core.A), len(core.commands) - 2
    pose, current, push, commands = (
        slice(r + a, r + b) for a, b in ((0, 3), (3, 5), (5, 7), (7, 7 + m))
    )
    step, now = np.eye(r + 7, r + 7 + m), core.C @ np.eye(r, r + 7 + m)
    step[:r, :r], step[:r, commands], step[:r, push] = core.A, core.B[:, :m], core.B[:, m:]
    step[pose] += stride @ np.vstack([now[:3], core.C[:3] @ step[:r]])
    step[r : r + 2, current] += dt * np.eye(2)
    step[r + 1, r + 2] += dt * core.scaling.state_mean[0]
    now[:2, current] += np.eye(2)
    C = np.zeros((3 + len(layout.others) + len(layout.twist), r + 7))
    C[layout.pose, pose] = np.eye(3)
    C[layout.others], C[layout.twist] = now[3:, : r + 7], now[: len(layout.twist), : r + 7]
    return {"A": step[:, : r + 7], "B": step[:, r + 7 :], "C": C}


def _errors(draft: Model, series: Series) -> dict[str, np.ndarray]:
    """The stated errors, and the factors that make the bounds hold, from predicting the data."""
    windows = series.windows(series.starts(TRIALS, draft.history // 2), 2 * HORIZON)
    found, (x, y, _) = backtest(draft, series, windows), draft.pose
    least, heading = 1e-9 * draft.scaling.state_scale, series.states[windows.starts, draft.pose[2]]

    def pooled(predicted: np.ndarray) -> np.ndarray:
        """Errors in which x and y both have those ahead and abeam, as a map may lie any way."""
        errors = measures.errors(predicted, windows)
        turned = (errors[..., x] + 1j * errors[..., y]) * np.exp(-1j * heading)[:, None]
        both = np.stack([errors, errors])
        both[..., x] = both[..., y] = turned.real, turned.imag
        return np.concatenate(both)

    errors = pooled(found.states)
    return {
        "held_out_error": measures.rms(errors),
        "lifted_error": measures.rms(pooled(found.lifted)),
        "baseline_error": measures.rms(pooled(windows.past[:, -1:])),
        "bounds": measures.bounds(errors) + least,
        "calibration": measures.bounds(errors / np.tile(found.bounds, (2, 1, 1)), SEEN) + 1e-9,
    }
