"""The learner node: samples in, models out."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

import numpy as np
from dknd_interfaces import msg
from std_srvs.srv import Trigger

from dknd_ros.data.readings import SECOND
from dknd_ros.data.samples import Sample
from dknd_ros.data.signals import Sampling
from dknd_ros.model.checks import ModelError
from dknd_ros.model.model import Model, load
from dknd_ros.nodes.base import LATCHED, DkndNode, Health, run
from dknd_ros.nodes.feed import Feed
from dknd_ros.nodes.memory import Memory
from dknd_ros.nodes.messages import doubles, model_from_message, model_to_message, to_stamp
from dknd_ros.nodes.storage import Store
from dknd_ros.online.events import Event
from dknd_ros.online.learner import OnlineLearner
from dknd_ros.online.worker import Worker, device_problem
from dknd_ros.parameters import ParameterError


class Learner(DkndNode):
    def __init__(self) -> None:
        super().__init__("learner")
        settings = self.settings
        needs = ["scipy", "threadpoolctl", *["torch"] * (settings["method"] == "dknd")]
        if missing := " ".join(need for need in needs if not find_spec(need)):
            raise ParameterError(f"fits need more: run `pip install {missing}`, or learn elsewhere")
        if reason := device_problem(settings["device"]):
            raise ParameterError(f"parameter 'device': {reason}")
        self._store = Store(self, "model_path", "learner.npz")
        self._stored = self._store.load(load)
        self._memory = Memory(self._store)
        self._offered: Model | None = None  # the predictor's, which may be newer than ours
        self._loop: OnlineLearner | None = None
        self._events: dict[str, str] = {}  # the last of each kind, the newest last
        self._published: Model | None = None
        self._published_at = 0
        self._saved: object = None

        self._models = self.create_publisher(msg.Model, "dknd/model", LATCHED)
        self._status = self.create_publisher(msg.LearnerStatus, "dknd/status", LATCHED)
        self.create_subscription(msg.Model, "dknd/served_model", self._on_offer, LATCHED)
        self._feed = Feed(self, self._on_signals, self._on_sample, self._on_renumbered)
        self._trigger("refit", lambda loop: loop.refit_now(), "a fit starts once there is data")
        self._trigger("pause", lambda loop: loop.pause(True), "learning is paused")
        self._trigger("resume", lambda loop: loop.pause(False), "learning goes on")
        self._trigger("roll_back", lambda loop: loop.roll_back(), "serving the previous model")
        self._trigger("forget", lambda loop: loop.forget(), "the data is forgotten")
        self._worker = Worker(settings["time_budget"], settings["threads"], settings["device"])
        self.every(0.05, self._tend)
        self.every(1.0, self._publish)
        if self._stored and self._stored.version:  # no need to wait for the recorder
            self._published = self._stored
            self._models.publish(model_to_message(self._stored))

    def _on_signals(self, sampling: Sampling) -> None:
        options = {key: self.settings[key] for key in ("refit_period", "buffer_size", "method")}
        stored = self._loop.model if self._loop else self._stored
        version = self._loop.version if self._loop else 0
        self._loop = loop = OnlineLearner(sampling, self._on_event, **options)
        loop.version = version
        self._memory.recall(loop)
        if stored and (reason := stored.mismatch(*sampling.identity)):
            self._store.set_aside(reason)
            loop.version = max(version, stored.version)
        elif stored:
            self._restore(stored)
        self._adopt()

    def _on_offer(self, message: msg.Model) -> None:
        try:
            self._offered = model_from_message(message)
        except ModelError as error:
            self.log.warning(f"ignoring the predictor's model: {error}")
        self._adopt()

    def _adopt(self) -> None:
        """Carry on from the predictor's model if ours is older, as after losing our file."""
        loop, theirs = self._loop, self._offered
        if not loop or not theirs or theirs.mismatch(*loop.sampling.identity):
            return
        ours = loop.model
        if ours and (theirs.version < ours.version or np.array_equal(theirs.A, ours.A)):
            loop.version = max(loop.version, theirs.version)
        elif ours and self._stored and not self._stored.version:
            loop.version = max(loop.version, theirs.version)
            self._restore(ours)  # a file from `dknd fit` was put there to be used
        else:
            self._restore(theirs)

    def _restore(self, model: Model) -> None:
        assert self._loop
        self._loop.restore(model, self._memory.samples_of(self._loop, model))
        self._feed.highest = max(self._feed.highest, model.last_sample)

    def _on_sample(self, sample: Sample) -> None:
        if self._loop:
            self._loop.add(sample)

    def _on_renumbered(self) -> None:
        if self._loop:
            self._loop.renumber()

    def _on_event(self, event: Event) -> None:
        if event.kind in ("changed", "failed", "uninformative"):
            self.log.warning(event.text)
        else:
            self.log.info(event.text)
        self._events.pop(event.kind, None)
        self._events[event.kind] = event.text
        self._publish()

    def _tend(self) -> None:
        loop, worker = self._loop, self._worker
        if loop is None:
            return
        if finished := worker.collect():
            loop.finish(*finished)
            self._publish()
        if worker.job and worker.job is not loop.job:
            worker.cancel()
        elif not worker.job and not self._feed.backlog and (job := loop.next_job()):
            worker.start(job)
            self._publish()

    def _publish(self) -> None:
        loop = self._loop
        if loop is None:
            return
        self._memory.keep(loop)
        # Saved first, so that no restart can reuse a version.
        if loop.model and (state := (loop.model, loop.first_valid, loop.suspect)) != self._saved:
            self._saved = state
            self._store.save(
                dataclasses.replace(loop.model, first_sample=state[1], outdated=state[2]).save
            )
        if loop.model and loop.model is not self._published:
            self._published, self._published_at = loop.model, self.now()
            self._models.publish(model_to_message(loop.model))
        if loop.model:
            loop.watch.measure(loop.model)
        error = loop.watch.live_error
        status = msg.LearnerStatus(
            stamp=to_stamp(self.now()),
            model_version=loop.model.version if loop.model else 0,
            degraded=loop.degraded,
            trusted_from=loop.trusted_from,
            paused=loop.paused,
            fitting=bool(self._worker.job),
            samples_received=self._feed.count,
            newest_sample=max(self._feed.next - 1, 0),
            live_error=doubles([] if error is None else error),
            last_event=next(reversed(self._events.values()), ""),
        )
        self._status.publish(status)

    def _trigger(self, name: str, act: Callable[[OnlineLearner], object], done: str) -> None:
        self.create_service(Trigger, f"dknd/{name}", partial(self._on_trigger, act, done))

    def _on_trigger(
        self,
        act: Callable[[OnlineLearner], object],
        done: str,
        _request: Trigger.Request,
        reply: Trigger.Response,
    ) -> Trigger.Response:
        if self._loop is None:
            reply.message = "the recorder has not been heard from yet"
        elif act(self._loop) is False:
            reply.message = "there is no previous model"
        else:
            reply.success, reply.message = True, done
            self.log.info(done)
            self._publish()
        return reply

    def health(self) -> Health:
        loop, problems = self._loop, self._memory.problems | self._store.problems
        if loop is None:
            return Health(
                "", {"recorder": "waiting for the recorder on dknd/signals", **problems}, {}
            )
        problems |= {note: note for note in loop.notes}
        if loop.degraded:
            problems["degraded"] = f"replies are degraded: {loop.cause}"
        if next(reversed(self._events), "") == "failed":
            problems["failed"] = self._events["failed"]
        values: dict[str, object] = {
            "model version": loop.model.version if loop.model else 0,
            "state": loop.state.value,
            "earlier selves": len(loop.selves.earlier),
            "model age [s]": (self.now() - self._published_at) / SECOND if loop.model else "",
            "buffer fill": f"{len(loop.buffer)} of {loop.buffer.capacity}",
            "fitting": self._worker.job.kind if self._worker.job else "",
            "last fit [s]": self._worker.duration,
            "last refusal": self._events.get("refused", ""),
        }
        if loop.watch.live_error is not None:
            errors = zip(loop.sampling.states, loop.watch.live_error)
            values |= {f"live error of {name}": float(error) for name, error in errors}
        summary = "paused" if loop.paused else "learning" if loop.model else "collecting data"
        return Health(summary, problems, values)

    def close(self) -> None:
        self._worker.close()


def main() -> None:
    run(Learner)


if __name__ == "__main__":
    main()
