"""The demo's picture."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dknd_ros.sim.missions import FieldDay, PositionSteps


def draw(path: Path, error_name: str, seen: dict[str, list[dict[str, Any]]]) -> None:
    time, error, state = (
        np.array([r[key] for r in seen["truth"]]) for key in ("time", "error", "state")
    )
    fault = seen["fault"][0]["time"]
    takeover = min([fault, *(report["time"] for report in seen["takeover"])])
    outdoors = bool(seen["path"])
    starts = {"explores": 0, "holds station": takeover, "follows a path": FieldDay.FOLLOW}
    starts = starts if outdoors else {"learns, with dither": 0, "MPC": takeover}
    colours = (
        ["#9e9e9e", "#2e7d32", "#1565c0", "#ef6c00"]
        if outdoors
        else ["#9e9e9e", "#1565c0", "#ef6c00"]
    )
    edges = [*starts.values(), fault, time[-1]]
    phases = {
        label: ((time >= start) & (time <= end), colour)
        for label, start, end, colour in zip(
            [*starts, "after the fault"], edges, edges[1:], colours
        )
    }
    figure = Figure((11, 4.2), constrained_layout=True)
    axes = figure.subplot_mosaic("AB\nAC", gridspec_kw={"width_ratios": [2, 3]})
    track, tracking, predicting = axes["A"], axes["B"], axes["C"]
    if outdoors:
        x, y, target = state[:, 3], state[:, 4], FieldDay().path
        track.plot(target.real, target.imag, "k:", lw=1, label="path", zorder=3)
        track.set(xlabel="x [m]", ylabel="y [m]", aspect="equal")
        track.set_title("in 0.25 m/s of current and 4 m/s of wind")
        tracking.set_yscale("symlog", linthresh=1, linscale=1.5)
        tracking.set_yticks([0, 0.5, 1, 3, 10], ["0", "0.5", "1", "3", "10"])
    else:
        x, y = time, state[:, 0]
        track.plot(time, [PositionSteps().target(t) for t in time], "k:", lw=1, label="target")
        track.set(xlabel="time [s]", ylabel="cart position [m]")
    for label, (rows, colour) in phases.items():
        track.plot(x[rows], y[rows], color=colour, lw=1.4, label=label)
        tracking.plot(time[rows], np.abs(error[rows]), color=colour, lw=1.2)
    track.legend(fontsize=7, loc="best")
    tracking.set(title=f"{error_name} [m]", xlim=(0, time[-1]), ylim=(0, None))
    times, errors = ([report[key] for report in seen["probe"]] for key in ("time", "error"))
    predicting.step(
        [*times, time[-1]][: 2 * len(times)], errors + errors[-1:], "k", where="post", lw=1.2
    )
    predicting.set(xlabel="time [s]", xlim=(0, time[-1]), ylim=(0, None))
    predicting.set_title(
        "the service's error against the truth, in standard deviations of the signals"
    )
    for kind, label, style in (("fault", "fault", "-"), ("changed", "noticed", ":")):
        for report in seen[kind][:1]:
            tracking.axvline(report["time"], color="#c62828", ls=style, lw=1, label=label)
    tracking.legend(fontsize=8, loc="upper right")
    figure.savefig(path, dpi=110)
