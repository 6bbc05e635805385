"""`dknd evaluate`: a model against logs."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

from dknd_ros.cli import sources
from dknd_ros.cli.output import Output, check_target
from dknd_ros.data.readings import DataError
from dknd_ros.data.signals import Sampling
from dknd_ros.model.checks import ModelError
from dknd_ros.model.model import load
from dknd_ros.scoring.evaluation import Evaluation

COLUMNS = {
    "name": "signal",
    "error": "model",
    "lifted_error": "lifted form",
    "baseline_error": "repeat the last state",
    "ratio": "ratio",
    "coverage": "inside bounds",
    "verdict": "verdict",
}


def run(args: Namespace, out: Output) -> dict[str, Any]:
    check_target(args.report, [args.model, *args.logs])
    try:
        model = load(args.model)
    except ModelError as error:
        swapped = args.logs[-1].suffix == ".npz"
        raise ModelError(f"{error}{'; the model comes before the logs' * swapped}") from error
    for name in ("time", "time_unit"):
        if getattr(model, name) and not getattr(args, name):
            setattr(args, name, getattr(model, name))
            out.say(
                f"Reading with --{name.replace('_', '-')} {getattr(model, name)}, as the fit did."
            )
    try:
        logs = sources.read_logs(args, Sampling.of(model), out)
    except DataError as error:
        raise DataError(f"reading the signals that {args.model} was fitted on: {error}") from error
    evaluation = Evaluation(model, [episode for log in logs for episode in log.episodes])
    signals, steps = evaluation.signals(), len(evaluation.curves["error"])
    caption = f"RMS error over 1 to {steps} steps ({steps * model.dt:g} s)"
    rows = [[signal[key] for key in COLUMNS] for signal in signals]
    notes, position = _notes(evaluation), evaluation.position()
    if position:
        ours, _, still = (curve[-1] for curve in position.values())
        figures = f"{ours:.3g} m RMS, where the robot moved {still:.3g} m"
        notes.insert(0, f"Position error after {steps * model.dt:g} s: {figures}.")
    out.say(f"\n{caption}:")
    out.table(list(COLUMNS.values()), rows)
    for note in notes:
        out.say(note)
    if args.report:
        from dknd_ros.cli.report import page  # loads matplotlib

        of_logs = [f"{log.path.name}: {' '.join(log.notes)}" for log in logs if log.notes]
        title = f"{args.model.name} on {', '.join(path.name for path in args.logs)}"
        table = [list(COLUMNS.values()), *rows]
        html = page(evaluation, title, caption, table, notes + of_logs)
        args.report.write_text(html, "utf-8", "replace")
        out.say(f"Wrote {args.report}.")
    return {
        "dt": model.dt,
        "logs": sources.describe(args, logs),
        "signals": signals,
        "by_step": {name: curve.tolist() for name, curve in evaluation.curves.items()},
        **({"position_error": position} if position else {}),
        "novel_share": evaluation.novel_share,
        "notes": notes,
    }


def _notes(evaluation: Evaluation) -> list[str]:
    notes = [
        "The lifted form is A, B, C alone, as a linear MPC uses it. Bounds should hold 0.9.",
        f"{100 * evaluation.novel_share:.0f} % of the samples lie outside the model's data.",
    ]
    if evaluation.novel_share > 0.1:
        notes[-1] += " Fitting on this log too would cover them."
    if evaluation.seen:
        notes.append("The model was fitted on this very data, so these figures flatter it.")
    return notes + [f"When it was fitted, {note}." for note in evaluation.model.notes]
