"""The controller node: MPC through `dknd/predict`, with a fallback and a guard behind it."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np
from dknd_interfaces import msg
from dknd_interfaces.srv import Predict
from std_msgs.msg import Bool, Float64MultiArray
from std_srvs.srv import SetBool, Trigger

from dknd_ros.control import controller
from dknd_ros.control.outputs import parse_outputs
from dknd_ros.control.route import Route
from dknd_ros.data.readings import SECOND, DataError
from dknd_ros.model.model import Model
from dknd_ros.nodes.base import LATCHED, SAMPLES, DkndNode, Health, run
from dknd_ros.nodes.goals import Goals
from dknd_ros.nodes.messages import doubles, mismatch, model_from_message, sample_from_message
from dknd_ros.nodes.outlet import Outlet
from dknd_ros.nodes.topics import queued
from dknd_ros.parameters import ParameterError


class Controller(DkndNode):
    def __init__(self) -> None:
        super().__init__("controller")
        commands = self.settings["commands"]
        try:
            self._control = controller.Controller(self.settings, tell=self._tell)
            outputs = parse_outputs(self.settings["outputs"] or commands, len(commands))
        except ValueError as error:
            raise ParameterError(f"parameter {error}") from error
        self._outlet = Outlet(self, outputs)
        self._goals = Goals(self, self._on_route, self._control.orders.leave_map)
        self._signals: msg.Signals | None = None
        self._served: Model | None = None
        self._request: Any = None
        self._forgetting: Any = None  # the call to dknd/forget, until it has succeeded
        self._sent_at = self._asked_at = -np.inf
        self._why_not = "no samples have arrived from the recorder"  # empty while the MPC drives
        self._event, radius = "", self.settings["fence_radius"]
        self._fence = f"inside a fence of {radius:g} m" if radius else "with no fence"
        # A section of the config that names no node would drop these in silence.
        self.log.info(f"starting {'' if self.settings['engaged'] else 'dis'}engaged, {self._fence}")

        self._steering = self.create_publisher(Bool, "dknd/mpc_active", LATCHED)
        self._steering.publish(Bool(data=False))
        self._client = self.create_client(Predict, "dknd/predict")
        self._forget = self.create_client(Trigger, "dknd/forget")
        self.create_subscription(msg.Signals, "dknd/signals", self._on_signals, LATCHED)
        self.create_subscription(msg.Model, "dknd/served_model", self._on_model, LATCHED)
        self.create_subscription(Float64MultiArray, "dknd/reference", self._on_reference, 1)
        self.create_subscription(Float64MultiArray, "dknd/fallback", self._on_fallback, 1)
        self._samples = self.create_subscription(
            msg.Sample, "dknd/samples", self._on_sample, SAMPLES
        )
        self.create_service(SetBool, "dknd/engage", self._on_engage)
        self.create_service(Trigger, "dknd/explore", self._on_explore)
        # A timer on the wall clock would sleep for as long as that was set back.
        timer = self.create_timer if self.get_parameter("use_sim_time").value else self.every
        timer(self._control.dt / 2, self._watch)
        self.every(1.0, self._insist)

    def _seconds(self) -> float:
        return self.now() / SECOND

    def _tell(self, event: str) -> None:
        self._event = event
        self.log.info(event)

    def _on_signals(self, signals: msg.Signals) -> None:
        pose = tuple(signals.pose)
        self._control.pose = pose if len(pose) == 3 and max(pose) < len(signals.states) else ()
        self._goals.follow(signals.states[pose[0]] if self._control.pose else "")
        self._signals = signals
        self._consider(self._served)

    def _on_model(self, message: msg.Model) -> None:
        try:
            self._consider(model_from_message(message))
        except ValueError as error:
            self.log.warning(f"ignoring a model: {error}")

    def _consider(self, model: Model | None) -> None:
        """A model of other signals stays latched, though the predictor has set it aside."""
        self._served = model
        self._control.serve(None if model and mismatch(model, self._signals) else model)

    def _on_route(self, route: Route) -> None:
        self._control.set_route(route, self._seconds())

    def _on_reference(self, message: Float64MultiArray) -> None:
        try:
            self._control.set_reference(message.data, self._seconds())
            self._goals.waiting, self._goals.refusal = None, ""
        except ValueError as error:
            self._goals.refusal = f"ignoring a reference: {error}"
            self.log.warning(self._goals.refusal, throttle_duration_sec=5)

    def _on_fallback(self, message: Float64MultiArray) -> None:
        try:
            self._control.set_fallback(message.data, self._seconds())
        except ValueError as error:
            self.log.warning(f"ignoring a fallback: {error}", throttle_duration_sec=5)
            return
        if self._why_not:
            self._fall_back(self._why_not)

    def _on_engage(self, request: SetBool.Request, reply: SetBool.Response) -> SetBool.Response:
        if self._control.orders.engaged and not request.data:
            self._forget_request()
            self._send(self._control.limits.neutral, "it is disengaged")
        self._control.engage(request.data)
        reply.success, reply.message = True, "engaged" if request.data else "disengaged"
        self._tell(reply.message)
        return reply

    def _on_explore(self, _request: Trigger.Request, reply: Trigger.Response) -> Trigger.Response:
        try:
            self._control.explore(self._seconds())
            self._forget_request()
            reply.success, reply.message = True, f"exploring {self._fence}"
            # Without the predictor, there may be a good model that has not reached us.
            known = self._client.service_is_ready() and self._forget.service_is_ready()
            if known and self._control.unlearned:
                self._forgetting = self._forget.call_async(Trigger.Request())
                reply.message += ", and forgetting the data so far: it gave no good model"
        except ValueError as error:
            reply.message = f"cannot explore: {error}"
        self._tell(reply.message)
        return reply

    def _insist(self) -> None:
        """A learner that has only just started may miss dknd/forget, or have to refuse it."""
        call, self._forgetting, control = self._forgetting, None, self._control
        if call is None or (call.done() and call.result().success):
            return
        self._forget.remove_pending_request(call)
        if control.orders.explorer and control.unlearned:
            self._forgetting = self._forget.call_async(Trigger.Request())

    def _on_sample(self, message: msg.Sample) -> None:
        control = self._control
        # Only the newest is worth steering by.
        for each in (message, *(waiting for waiting, _ in queued(self._samples))):
            if (sample := sample_from_message(each)) and control.observe(sample, self._seconds()):
                self._goals.look_again()  # the odometry may have been restarted
        if self._request:
            self._give_up()
        if not (question := control.ask(self._seconds())):
            self._hand_over(control.why_not)
        elif self._outlet.missing:
            self._hand_over("a command has nowhere to go")
        elif not self._client.service_is_ready():
            self._hand_over("the predict service is not available")
        else:
            # With its own past, the request cannot overtake the sample on its way to the predictor.
            request = Predict.Request(
                commands=doubles(question.plan),
                past_states=doubles(question.past_states),
                past_commands=doubles(question.past_commands),
                with_jacobian=question.with_jacobian,
                states_only=True,
            )
            self._request, self._asked_at = self._client.call_async(request), self._seconds()
            self._request.add_done_callback(self._on_reply)
            control.prepare(question)

    def _on_reply(self, future: Any) -> None:
        if future is not self._request:
            return
        self._request, reply, control = None, future.result(), self._control
        control.degraded = reply.degraded
        if not reply.success and not control.blind:
            self._hand_over(f"the predict service refused: {reply.message}")
        elif (command := control.steer(reply.states, reply.jacobian, self._seconds())) is None:
            self._hand_over(control.why_not)
        else:
            self._send(command, "")
            self._goals.show(control.track)

    def _watch(self) -> None:
        """Keeps commands going out when nothing else happens."""
        now, dt = self._seconds(), self._control.dt
        if self._request and abs(now - self._asked_at) > 1.25 * dt:
            self._give_up()
        if abs(now - self._sent_at) > (1.25 if self._why_not else 2.25) * dt:
            self._fall_back(self._why_not or "samples have stopped")

    def _give_up(self) -> None:
        self._forget_request()
        self._hand_over("the predict service is late")

    def _forget_request(self) -> None:
        if self._request:
            self._client.remove_pending_request(self._request)
        self._request = None

    def _hand_over(self, reason: str) -> None:
        if self._why_not and not self._control.orders.fence.breached:
            self._why_not = reason
        else:
            self._fall_back(reason)

    def _fall_back(self, reason: str) -> None:
        self._send(self._control.fall_back(self._seconds()), reason)

    def _send(self, command: np.ndarray, why_not: str) -> None:
        if self._control.orders.engaged:
            self._outlet.send(command)
        if bool(why_not) != bool(self._why_not):
            self._steering.publish(Bool(data=not why_not))
            self.log.info(f"the fallback drives: {why_not}" if why_not else "the MPC drives")
        self._sent_at, self._why_not = self._seconds(), why_not

    def health(self) -> Health:
        control, orders, model = self._control, self._control.orders, self._control.model
        problems = {topic: f"nothing subscribes to {topic}" for topic in self._outlet.missing}
        if not orders.engaged:
            summary = "disengaged: sending nothing"
        elif self._why_not:
            summary = f"the fallback drives: {self._why_not}"
            if control.trust.ever_given or orders.fence.breached or orders.explorer:
                problems["fallback"] = summary
        elif orders.explorer:
            summary = f"exploring: {'; '.join(orders.explorer.unknown) or 'refining the model'}"
        else:
            summary = "the MPC drives"
        for name in np.compress(control.echo.overridden, self.settings["commands"]):
            problems[str(name)] = (
                f"{name} is not recorded as it is sent: look for another publisher, a multiplexer "
                "on another input, or wrong 'outputs'"
            )
        if trouble := self._goals.refusal or control.hindrance:
            problems["goal"] = trouble
        values: dict[str, object] = {
            "model version": model.version if model else 0,
            "doing": summary,
            "degraded": control.degraded,
            "last event": self._event,
            "state weights": ", ".join(f"{weight:.3g}" for weight in control.trust.weights),
        }
        return Health(summary, problems, values)

    def close(self) -> None:
        with contextlib.suppress(DataError):  # it is why we are leaving
            if self._control.orders.engaged:
                self._outlet.send_last(self._control.limits.neutral)


def main() -> None:
    run(Controller)


if __name__ == "__main__":
    main()
