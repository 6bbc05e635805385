"""The predictor node: answers `dknd/predict` from the newest model and samples."""

from __future__ import annotations

import dataclasses

from dknd_interfaces import msg
from dknd_interfaces.srv import Predict
from geometry_msgs.msg import Vector3Stamped

from dknd_ros.data.readings import SECOND
from dknd_ros.model.checks import ModelError, require
from dknd_ros.model.model import Model, load
from dknd_ros.nodes import messages
from dknd_ros.nodes.base import LATCHED, SAMPLES, DkndNode, Health, run
from dknd_ros.nodes.messages import doubles, to_stamp
from dknd_ros.nodes.storage import Store
from dknd_ros.nodes.topics import queued
from dknd_ros.serving.server import CHECK_AHEAD, Server

DRIFT_PERIOD = SECOND


class Predictor(DkndNode):
    def __init__(self) -> None:
        super().__init__("predictor")
        self._server = Server(self.settings["max_sample_age"])
        self._store = Store(self, "model_path", "predictor.npz")
        self._signals: msg.Signals | None = None
        self._waiting: msg.Model | None = None  # refused, but perhaps of signals still to come
        self._trusted_from = self._calls = self._refusals = 0
        self._served_at: int | None = None
        self._last_refusal = self._refused_model = ""

        self._served = self.create_publisher(msg.Model, "dknd/served_model", LATCHED)
        self._predictions = self.create_publisher(msg.Prediction, "dknd/prediction", 10)
        self._drifts = self.create_publisher(Vector3Stamped, "dknd/drift", 10)
        self._drift_time = 0  # ns of the sample that it was last sent for
        if stored := self._store.load(load):
            self._serve(stored)
            self._trusted_from = stored.version + 1 if stored.outdated else 0
        self.create_subscription(msg.Signals, "dknd/signals", self._on_signals, LATCHED)
        self.create_subscription(msg.Model, "dknd/model", self._on_model, LATCHED)
        self.create_subscription(msg.LearnerStatus, "dknd/status", self._on_status, LATCHED)
        self._samples = self.create_subscription(
            msg.Sample, "dknd/samples", self._on_sample, SAMPLES
        )
        self.create_service(Predict, "dknd/predict", self._on_predict)

    def _on_predict(self, request: Predict.Request, reply: Predict.Response) -> Predict.Response:
        self._calls += 1
        # After a long call the clock is up to date at once; the samples must be too.
        for message, _ in list(queued(self._samples)):
            self._on_sample(message)
        reply.model_version = self._server.model.version if self._server.model else 0
        reply.degraded = self._degraded
        try:
            answer = self._server.answer(
                self.now(),
                request.commands,
                request.rollouts,
                request.past_states,
                request.past_commands,
                request.with_jacobian,
                request.states_only,
                request.wanted_states,
            )
        except ModelError as error:
            self._refusals += 1
            reply.message = self._last_refusal = str(error)
            return reply
        reply.success, reply.stamp = True, to_stamp(answer.time)
        reply.states, reply.jacobian = doubles(answer.states), doubles(answer.jacobian)
        reply.error_bounds, reply.novelty = doubles(answer.bounds), doubles(answer.novelty)
        return reply

    @property
    def _degraded(self) -> bool:
        return self._server.model is not None and self._server.model.version < self._trusted_from

    def _on_status(self, status: msg.LearnerStatus) -> None:
        before, model = self._degraded, self._server.model
        if not model or status.model_version >= model.version:  # a learner behind us cannot say
            self._trusted_from = status.trusted_from
        if model and self._degraded != before:
            self._save(model)

    def _save(self, model: Model) -> None:
        self._store.save_soon(dataclasses.replace(model, outdated=self._degraded).save)

    def _on_sample(self, message: msg.Sample) -> None:
        if not (sample := messages.sample_from_message(message)):
            return
        self._server.add(sample)
        model = self._server.model
        if abs(sample.time - self._drift_time) >= DRIFT_PERIOD:
            self._publish_drift(sample.time)
        if model and self._predictions.get_subscription_count():
            predicted = self._server.check()
            if predicted is not None:
                prediction = msg.Prediction(
                    stamp=message.stamp,
                    model_version=model.version,
                    name=list(model.states),
                    measured=message.state,
                    predicted=doubles(predicted),
                    error=doubles(predicted - sample.state),
                    error_bound=doubles(model.error_bounds(CHECK_AHEAD)[-1]),
                )
                self._predictions.publish(prediction)

    def _publish_drift(self, time: int) -> None:
        if self._drifts.get_subscription_count() and (drift := self._server.drift()) is not None:
            self._drift_time, message = time, Vector3Stamped()
            message.header.stamp = to_stamp(time)
            message.vector.x, message.vector.y = drift.tolist()
            self._drifts.publish(message)

    def _on_signals(self, signals: msg.Signals) -> None:
        self._signals = signals
        if self._server.model and (reason := self._mismatch(self._server.model)):
            self._server.model = None
            self._store.set_aside(reason)
        if self._waiting:
            self._on_model(self._waiting)

    def _on_model(self, message: msg.Model) -> None:
        served, self._waiting = self._server.model, None
        try:
            model = messages.model_from_message(message)
            reason = self._mismatch(model)
            self._waiting = message if reason else None
            require(not reason, reason)
        except ModelError as error:
            self._refused_model = f"refused model version {message.version}: {error}"
            self.log.warning(self._refused_model)
            return
        if not served or model.version > served.version:
            self._serve(model)
            self._save(model)

    def _mismatch(self, model: Model) -> str:
        return messages.mismatch(model, self._signals or self._server.model)

    def _serve(self, model: Model) -> None:
        self._server.model, self._served_at, self._refused_model = model, None, ""
        self._served.publish(messages.model_to_message(model))
        self.log.info(f"serving model version {model.version}")

    def health(self) -> Health:
        model, problems, now = self._server.model, self._store.problems, self.now()
        self._served_at = self._served_at or now
        reasons = {
            "model": "" if model else "waiting for a model on dknd/model",
            "samples": self._server.staleness(now),
            "refused": self._refused_model,
            "degraded": "the model misses; the learner says why" if self._degraded else "",
        }
        problems |= {key: reason for key, reason in reasons.items() if reason}
        values: dict[str, object] = {
            "model version": model.version if model else 0,
            "model age [s]": (now - self._served_at) / SECOND if model else "",
            "learner connected": bool(self.count_publishers("dknd/status")),
            "calls": self._calls,
            "refused calls": self._refusals,
            "last refusal": self._last_refusal,
        }
        if model and (predicted := self._server.check()) is not None:
            errors = zip(model.states, predicted - self._server.samples[-1].state)
            values |= {f"live error of {name}": float(error) for name, error in errors}
        return Health("serving", problems, values)

    def close(self) -> None:
        self._store.wait()


def main() -> None:
    run(Predictor)


if __name__ == "__main__":
    main()
