"""`dknd fit`: logs in, a model out."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

from dknd_ros.cli import sources
from dknd_ros.cli.output import Output, check_target
from dknd_ros.learning.fit import fit_model
from dknd_ros.parameters import resolve
from dknd_ros.scoring.evaluation import summary
from dknd_ros.scoring.series import HORIZON


def run(args: Namespace, out: Output) -> dict[str, Any]:
    check_target(args.output, [*args.logs, *filter(None, [args.config])])
    learner = resolve("learner", sources.given(args, "learner") | {"time_budget": None})
    sampling = sources.sampling_from(args, out)
    logs = sources.read_logs(args, sampling, out)
    with out.progress("fitting") as progress:
        model = fit_model(
            [episode for log in logs for episode in log.episodes],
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
    for note in model.notes:
        out.say(f"Warning: {note}.")
    out.say(f"Saved {args.output}.")
    return {
        "model": str(args.output),
        "dt": model.dt,
        "logs": sources.describe(args, logs),
        "signals": signals,
        "notes": model.notes,
    }
