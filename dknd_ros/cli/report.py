"""An evaluation as one HTML page. Names appear only as escaped text, never inside plots."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterator, Sequence
from html import escape
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dknd_ros.cli.output import cell
from dknd_ros.scoring.backtest import backtest
from dknd_ros.scoring.evaluation import Evaluation
from dknd_ros.scoring.series import HORIZON, Windows

BLUE, GREY = "#1565c0", "#555555"
SHOWN = 600  # samples
CURVES = {
    "error": ("model", BLUE, "-"),
    "lifted_error": ("lifted form", "#ef6c00", "-"),
    "baseline_error": ("repeat the last state", GREY, "--"),
    "mean_error": ("always the mean", GREY, ":"),
}
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem;
       color: #222; background: #fff; overflow-wrap: anywhere }
h1 { font-size: 1.4rem } h2 { margin-top: 2.2rem; font-size: 1.2rem }
table { border-collapse: collapse; width: 100%; font-size: .92rem; overflow-wrap: normal }
td, th { text-align: left; padding: .3rem .6rem; border-bottom: 1px solid #ddd }
figure { display: inline-block; margin: .4rem 0; vertical-align: top } img { max-width: 100% }
figcaption { font-weight: 600; font-size: .9rem; width: 0; min-width: 100% }
"""


def page(
    evaluation: Evaluation,
    title: str,
    caption: str,
    table: Sequence[Sequence[Any]],
    notes: list[str],
) -> str:
    model = evaluation.model
    rows = [
        "".join(f"<{tag}>{escape(cell(value))}</{tag}>" for value in row)
        for row, tag in zip(table, ["th", *["td"] * len(table)])
    ]
    shown = _shown(evaluation)
    track = "The measured track in grey. In blue, the track predicted from each dot."
    sections = {
        **({"Tracks": (track, _tracks(evaluation, *shown[:3]))} if model.pose else {}),
        "Predictions": (
            f"Measurements in grey. In blue, a new prediction every {HORIZON} steps, with the band "
            "that should hold 90 % of the measurements.",
            _predictions(evaluation, *shown),
        ),
        "Error by horizon": ("RMS error against the measurements.", _horizons(evaluation)),
        "Step responses": (
            "What changes when one command is raised, from a typical moment of this log.",
            _steps(evaluation),
        ),
        "Eigenvalues of A": (
            "Those outside the circle grow: expected only of a robot that falls over by itself. "
            "Those at 1 belong to the constant in z, and to a pose and its weather.",
            _eigenvalues(model.A),
        ),
    }
    return "\n".join(
        [
            '<!DOCTYPE html><html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(title)}</title><style>{STYLE}</style><h1>{escape(title)}</h1>",
            f"<h2>Verdict</h2><p>{escape(caption)}.</p><table>",
            *(f"<tr>{row}</tr>" for row in rows),
            "</table><ul>",
            *(f"<li>{escape(note)}</li>" for note in notes),
            "</ul>",
            *(
                f"<h2>{heading}</h2><p>{text}</p>{''.join(figures)}"
                for heading, (text, figures) in sections.items()
            ),
            "</html>",
        ]
    )


def _axes(width: float, height: float, label: str) -> Any:
    # Margins in inches; finding them would take as long as the drawing.
    box = (0.7 / width, 0.48 / height, 1 - 0.8 / width, 1 - 0.68 / height)
    axes = Figure((width, height)).add_axes(box)
    axes.set_xlabel(label)
    axes.grid(alpha=0.25)
    return axes


def _figure(axes: Any, caption: str) -> str:
    svg = io.BytesIO()
    axes.figure.savefig(svg, format="svg", metadata={"Date": None})
    source, text = base64.b64encode(svg.getvalue()).decode(), escape(caption)
    image = f'<img alt="{text}" src="data:image/svg+xml;base64,{source}">'
    return f"<figure><figcaption>{text}</figcaption>{image}</figure>"


def _shown(evaluation: Evaluation) -> tuple[np.ndarray, Windows, np.ndarray, np.ndarray]:
    """The rows in which the states move most; and windows in them, with predictions and bounds."""
    model, series = evaluation.model, evaluation.series
    scaled = model.scaling.features(series.states)
    first = max(
        range(0, max(len(series) - SHOWN, 0) + 1, 50),
        key=lambda at: scaled[at : at + SHOWN].var(0).sum(),
    )
    rows = np.arange(first, min(first + SHOWN, len(series)))
    starts = series.starts(len(series))
    shown = starts[(starts >= first) & (starts < rows[-1])][::HORIZON]
    windows = series.windows(shown if len(shown) else starts[:1])
    predicted, bounds, *_ = backtest(model, series, windows)
    predicted[~windows.valid] = np.nan
    return rows, windows, predicted, bounds


def _tracks(
    evaluation: Evaluation, rows: np.ndarray, windows: Windows, predicted: np.ndarray
) -> Iterator[str]:
    series, columns = evaluation.series, list(evaluation.model.pose[:2])
    axes, origin = _axes(7, 6, "x [m]"), series.states[rows[0], columns]
    for part in np.split(rows, np.flatnonzero(series.before[rows] == 0)):
        axes.plot(*(series.states[part][:, columns] - origin).T, color=GREY, lw=0.8)
    for path in np.concatenate([windows.past[:, -1:], predicted], 1)[..., columns] - origin:
        axes.plot(*path.T, color=BLUE, lw=1.3, marker="o", markevery=[0], ms=3)
    axes.set_ylabel("y [m]")
    axes.set_aspect("equal", "datalim")
    yield _figure(axes, "From the first position shown")


def _predictions(
    evaluation: Evaluation,
    rows: np.ndarray,
    windows: Windows,
    predicted: np.ndarray,
    bounds: np.ndarray,
) -> Iterator[str]:
    model, series = evaluation.model, evaluation.series
    times = (windows.starts[:, None] + np.arange(1, HORIZON + 1)) * model.dt
    for i, name in enumerate(model.states):
        axes = _axes(10, 2.3, "time [s]")
        axes.plot(rows * model.dt, series.states[rows, i], color=GREY, lw=0.8)
        low, high = axes.get_ylim()
        for time, path, bound in zip(times, predicted[..., i], bounds[..., i]):
            axes.fill_between(time, path - bound, path + bound, color=BLUE, alpha=0.18, lw=0)
            axes.plot(time, path, color=BLUE, lw=1.3)
        axes.set_ylim(low - (high - low) / 5, high + (high - low) / 5)
        yield _figure(axes, name)


def _horizons(evaluation: Evaluation) -> Iterator[str]:
    for i, name in enumerate(evaluation.model.states):
        axes = _axes(3.3, 2.5, "ahead [s]")
        for key, (label, colour, style) in CURVES.items():
            curve = evaluation.curves[key][:, i]
            ahead = evaluation.model.dt * np.arange(1, len(curve) + 1)
            axes.plot(ahead, curve, style, color=colour, label=label)
        axes.set_ylim(bottom=0)
        if i == 0:
            axes.legend(fontsize=8)
        yield _figure(axes, name)


def _steps(evaluation: Evaluation) -> Iterator[str]:
    model, series = evaluation.model, evaluation.series
    scaling, starts = model.scaling, series.starts(3000)
    points = scaling.points(series.states[starts], series.commands[starts])
    moment = series.windows(starts[[np.linalg.norm(points, axis=1).argmin()]])
    past, between = moment.past[0, moment.first[0] :], moment.past_commands[0, moment.first[0] :]
    held = np.tile(moment.plans[0, 0], (HORIZON, 1))
    steps = np.diag(scaling.command_scale / 2)
    level, *raised = model.unmixed.predict(past, between, [held, *(held + step for step in steps)])
    responses = np.array(raised) - level
    reach = 1.1 * np.abs(responses).max((0, 1)) + 1e-12  # shared, so a small effect looks small
    for command, step, by_state in zip(model.commands, steps, responses):
        for name, response, limit in zip(model.states, by_state.T, reach):
            axes = _axes(3.3, 2.1, "time [s]")
            axes.set_ylim(-limit, limit)
            axes.plot(model.dt * np.arange(HORIZON + 1), np.r_[0, response], color=BLUE)
            yield _figure(axes, f"{name}, when {command} rises by {step.max():.2g}")


def _eigenvalues(A: np.ndarray) -> Iterator[str]:
    axes, values = _axes(4, 4, "real"), np.linalg.eigvals(A)
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
    axes.plot(circle.real, circle.imag, color=GREY, lw=0.8)
    axes.plot(values.real, values.imag, "x", color=BLUE)
    axes.set(aspect="equal", ylabel="imaginary")
    yield _figure(axes, f"The largest has size {np.abs(values).max():.3f}")
