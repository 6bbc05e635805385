"""`dknd fit`: logs in, a model out."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

from dknd_ros.cli import sources
from dknd_ros.cli.output import Output, check_target
from dknd_ros.learning.fit import fit_model
from dknd_ros.logs.doubts import doubts
from dknd_ros.parameters import resolve
from dknd_ros.scoring.evaluation import summary
from dknd_ros.scoring.series import HORIZON

NO_BETTER = 0.95  # of the error of repeating; averaging the noise away gains more than this


def run(args: Namespace, out: Output) -> dict[str, Any]:
    check_target(args.output, [*args.logs, *filter(None, [args.config])])
    learner = resolve("learner", sources.given(args, "learner") | {"time_budget": None})
    sampling = sources.sampling_from(args, out)
    logs = sources.read_logs(args, sampling, out)
    episodes = [episode for log in logs for episode in log.episodes]
    doubted = list(doubts(sampling, episodes))
    for doubt in doubted:  # before the wait, and before an error that they may explain
        out.say(f"Warning: {doubt}.")
    with out.progress("fitting") as progress:
        model = fit_model(
            episodes,
            sampling.dt,
            sampling.angle_indices,
            learner["method"],
            args.seed,
            time_budget=args.time_budget,
            device=learner["device"],
            sampling=sampling,
            progress=progress,
        )
    sources.save(model, args)
    curves = {
        "error": model.held_out_error,
        "lifted_error": model.lifted_error,
        "baseline_error": model.baseline_error,
    }
    signals = summary(model.states, curves)
    steps = min(HORIZON, len(model.held_out_error))
    out.say(f"\nRMS error on held-out data, over 1 to {steps} steps ({steps * model.dt:g} s):")
    header = ("signal", "model", "lifted form", "repeat the last state", "ratio")
    out.table(header, (list(signal.values()) for signal in signals))
    out.say("The lifted form is A, B, C alone, as a linear MPC uses it.")
    if model.pose:
        out.say("x and y share the position's error evenly, so that no map's axes have a say.")
    if model.pose and not model.afloat:
        out.say("The robot does not slide sideways: it counts as on wheels, in no current or wind.")
    notes = list(model.notes)
    if poor := [signal["name"] for signal in signals if signal["ratio"] > NO_BETTER]:
        notes.append(
            f"the model predicts {', '.join(map(repr, poor))} no better than repeating the last "
            "state. Check the time column, the units, and that the commands are the right ones"
        )
    for note in notes:
        out.say(f"Warning: {note}.")
    out.say(f"Saved {args.output}.")
    return {
        "model": str(args.output),
        "dt": model.dt,
        "logs": sources.describe(args, logs),
        "signals": signals,
        "notes": [*doubted, *notes],
    }
