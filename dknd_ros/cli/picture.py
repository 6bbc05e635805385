"""The demo's picture."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dknd_ros.sim.missions import FigureEight, PositionSteps


def draw(path: Path, robot: str, error_name: str, seen: dict[str, list[dict[str, Any]]]) -> None:
    time, error, state = (
        np.array([r[key] for r in seen["truth"]]) for key in ("time", "error", "state")
    )
    fault = seen["fault"][0]["time"]
    takeover = min([fault, *(report["time"] for report in seen["takeover"])])
    phases = {
        "learning, with dither": (time <= takeover, "#9e9e9e"),
        "MPC": ((time >= takeover) & (time <= fault), "#1565c0"),
        "after the fault": (time >= fault, "#ef6c00"),
    }
    figure = Figure((11, 4.2), constrained_layout=True)
    axes = figure.subplot_mosaic("AB\nAC", gridspec_kw={"width_ratios": [2, 3]})
    track, tracking, predicting = axes["A"], axes["B"], axes["C"]
    if robot == "boat":
        x, y, target = state[:, 3], state[:, 4], FigureEight().path
        track.plot(target.real, target.imag, "k:", lw=1, label="path", zorder=3)
        track.set(xlabel="x [m]", ylabel="y [m]", aspect="equal")
    else:
        x, y = time, state[:, 0]
        track.plot(time, [PositionSteps().target(t) for t in time], "k:", lw=1, label="target")
        track.set(xlabel="time [s]", ylabel="cart position [m]")
    for label, (rows, colour) in phases.items():
        track.plot(x[rows], y[rows], color=colour, lw=1.4, label=label)
        tracking.plot(time[rows], np.abs(error[rows]), color=colour, lw=1.2)
    track.legend(fontsize=7, loc="lower left")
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
