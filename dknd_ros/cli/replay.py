"""`dknd replay`: the live learner's loop, fed from logs."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

from dknd_ros.cli import sources
from dknd_ros.cli.output import Output, check_target
from dknd_ros.data.readings import SECOND, DataError
from dknd_ros.data.samples import Sample
from dknd_ros.online.events import Event
from dknd_ros.online.learner import OnlineLearner
from dknd_ros.online.lockstep import LockStep
from dknd_ros.parameters import resolve


def run(args: Namespace, out: Output) -> dict[str, Any]:
    check_target(args.output, [*args.logs, *filter(None, [args.config])])
    settings = resolve("learner", sources.given(args, "learner"))
    sampling = sources.sampling_from(args, out)
    logs = sources.read_logs(args, sampling, out)
    events = []

    def tell(event: Event) -> None:
        events.append(event._asdict() | {"time": event.time / SECOND})
        out.say(f"{event.time / SECOND:8.1f} s  {event.text}")

    options = {key: settings[key] for key in ("refit_period", "buffer_size", "method")}
    learner = OnlineLearner(sampling, tell, **options)
    loop, number = LockStep(learner), 0
    total = sum(len(states) for log in logs for states, _ in log.episodes)
    with out.progress("replaying") as progress:
        # Episodes follow one another with no time between them.
        for states, commands in (episode for log in logs for episode in log.episodes):
            first = number
            for k, state in enumerate(states):
                time = round(number * sampling.dt * SECOND)
                loop.add(Sample(number, first, time, state, commands[max(k - 1, 0)]))
                number += 1
                progress(number / total)
    changes = sum(event["kind"] == "changed" for event in events)
    out.say(f"Models served: {learner.version}. Changes noticed: {changes}.")
    if args.output:
        if learner.model is None:
            raise DataError(f"no model was accepted, so {args.output} was not written")
        sources.save(learner.model, args)
    return {
        "dt": sampling.dt,
        "logs": sources.describe(args, logs),
        "events": events,
        "model_version": learner.version,
        "degraded": learner.degraded,
    }
