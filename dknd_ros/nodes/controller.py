"""A reference controller, to copy: MPC through `dknd/predict`, with a fallback behind it."""

from __future__ import annotations

import contextlib
from collections import deque
from typing import Any

import numpy as np
from dknd_interfaces import msg
from dknd_interfaces.srv import Predict
from std_msgs.msg import Bool, Float64MultiArray

from dknd_ros.control import controller
from dknd_ros.data.readings import SECOND, DataError
from dknd_ros.data.samples import Sample
from dknd_ros.model.model import Model
from dknd_ros.model.multistep import HISTORY
from dknd_ros.nodes.base import LATCHED, DkndNode, Health, run
from dknd_ros.nodes.messages import doubles, model_from_message, sample_from_message
from dknd_ros.nodes.outlet import Outlet
from dknd_ros.parameters import ParameterError


class Controller(DkndNode):
    def __init__(self) -> None:
        super().__init__("controller")
        try:
            self._control = controller.Controller(self.settings)
        except ValueError as error:
            raise ParameterError(f"parameter {error}") from error
        self._outlet = Outlet(self, self.settings["commands"])
        self._model: Model | None = None
        self._past: deque[Sample] = deque(maxlen=HISTORY)
        self._samples_seen = 0
        self._request: Any = None
        self._sent_at = self._asked_at = -np.inf
        self._why_not = "there is no model yet"  # empty while the MPC drives

        self._steering = self.create_publisher(Bool, "dknd/mpc_active", LATCHED)
        self._steering.publish(Bool(data=False))
        self._client = self.create_client(Predict, "dknd/predict")
        self.create_subscription(msg.Model, "dknd/served_model", self._on_model, LATCHED)
        self.create_subscription(Float64MultiArray, "dknd/reference", self._on_reference, 1)
        self.create_subscription(Float64MultiArray, "dknd/fallback", self._on_fallback, 1)
        self.create_subscription(msg.Sample, "dknd/samples", self._on_sample, 10)
        self.create_timer(self._control.dt / 2, self._watch)

    def _seconds(self) -> float:
        return self.now() / SECOND

    def _on_model(self, message: msg.Model) -> None:
        try:
            self._model = model_from_message(message)
        except ValueError as error:
            self.log.warning(f"ignoring a model: {error}")

    def _on_reference(self, message: Float64MultiArray) -> None:
        try:
            self._control.set_reference(message.data)
        except ValueError as error:
            self.log.warning(f"ignoring a reference: {error}", throttle_duration_sec=5)

    def _on_fallback(self, message: Float64MultiArray) -> None:
        try:
            self._control.set_fallback(message.data, self._seconds())
        except ValueError as error:
            self.log.warning(f"ignoring a fallback: {error}", throttle_duration_sec=5)
            return
        if self._why_not:
            self._fall_back(self._why_not)

    def _on_sample(self, message: msg.Sample) -> None:
        if not (sample := sample_from_message(message)):
            return
        if self._past and not sample.follows(self._past[-1]):
            self._past.clear()
        self._past.append(sample)
        self._samples_seen += 1
        control = self._control
        if self._model:
            control.consider(self._model, self._samples_seen)
        if self._request:
            self._give_up("the predict service is late")
        if not control.trusts_model:
            self._hand_over(control.why_not)
        elif control.reference is None:
            self._hand_over("there is no reference on dknd/reference")
        elif self._seconds() - sample.time / SECOND > 2.5 * control.dt:
            self._hand_over("samples arrive late")
        elif not self._client.service_is_ready():
            self._hand_over("the predict service is not available")
        else:
            # With its own past, the request cannot overtake the sample on its way to the predictor.
            request = Predict.Request(
                commands=doubles(control.mpc.plan),
                past_states=doubles([x for past in self._past for x in past.state]),
                past_commands=doubles([u for past in list(self._past)[1:] for u in past.command]),
                with_jacobian=True,
            )
            self._request, self._asked_at = self._client.call_async(request), self._seconds()
            self._request.add_done_callback(self._on_reply)

    def _on_reply(self, future: Any) -> None:
        if future is not self._request:
            return
        self._request, reply = None, future.result()
        if not reply.success:
            self._hand_over(f"the predict service refused: {reply.message}")
        elif (command := self._control.steer(reply.states, reply.jacobian)) is None:
            self._hand_over("the MPC found no solution")
        else:
            self._send(command, "")

    def _watch(self) -> None:
        """Keeps commands going out when nothing else happens."""
        now, dt = self._seconds(), self._control.dt
        if self._request and abs(now - self._asked_at) > 1.25 * dt:
            self._give_up("the predict service is late")
        if abs(now - self._sent_at) > (1.25 if self._why_not else 2.25) * dt:
            self._fall_back(self._why_not or "samples have stopped")

    def _give_up(self, reason: str) -> None:
        self._client.remove_pending_request(self._request)
        self._request = None
        self._hand_over(reason)

    def _hand_over(self, reason: str) -> None:
        if self._why_not:
            self._why_not = reason
        else:
            self._fall_back(reason)

    def _fall_back(self, reason: str) -> None:
        self._send(self._control.fall_back(self._seconds()), reason)

    def _send(self, command: np.ndarray, why_not: str) -> None:
        self._outlet.send(command.tolist())
        if bool(why_not) != bool(self._why_not):
            self._steering.publish(Bool(data=not why_not))
            self.log.info(f"the fallback drives: {why_not}" if why_not else "the MPC drives")
        self._sent_at, self._why_not = self._seconds(), why_not

    def health(self) -> Health:
        problems = {topic: f"nothing subscribes to {topic}" for topic in self._outlet.missing}
        if self._why_not and self._control.trusts_model:
            problems["fallback"] = f"the fallback drives: {self._why_not}"
        summary = f"the fallback drives: {self._why_not}" if self._why_not else "the MPC drives"
        return Health(
            summary, problems, {"model version": self._model.version if self._model else 0}
        )

    def close(self) -> None:
        with contextlib.suppress(DataError):  # it is why we are leaving
            self._outlet.send_last(self._control.neutral.tolist())


def main() -> None:
    run(Controller)


if __name__ == "__main__":
    main()
