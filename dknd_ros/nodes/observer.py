"""Watches a simulation for `dknd demo`, and prints what happens as lines of JSON."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
from dknd_interfaces import msg
from dknd_interfaces.srv import Predict
from std_msgs.msg import Bool, Float64MultiArray

from dknd_ros.nodes.base import LATCHED, DkndNode, Health, run
from dknd_ros.nodes.messages import doubles
from dknd_ros.sim.missions import trial_run

PAST, AHEAD = 20, 10
PROBES = range(PAST, 600, 30)  # the moments of an unseen run that the service is asked about


class Observer(DkndNode):
    def __init__(self) -> None:
        super().__init__("observer", "simulator")
        self._time, self._degraded, self._steering, self._broken = 0.0, False, False, False
        self._run = trial_run(self.settings["robot"], self.settings["dt"], broken=False)
        self._replies: list[Any] = []
        self._client = self.create_client(Predict, "dknd/predict")
        self.create_subscription(Float64MultiArray, "simulator/truth", self._on_truth, 100)
        self.create_subscription(msg.LearnerStatus, "dknd/status", self._on_status, 10)
        self.create_subscription(msg.Model, "dknd/served_model", lambda _: self._probe(), LATCHED)
        self.create_subscription(Bool, "dknd/mpc_active", self._on_steering, LATCHED)

    def _report(self, kind: str, **content: object) -> None:
        print(json.dumps({"kind": kind, "time": self._time, **content}), flush=True)

    def _on_truth(self, message: Float64MultiArray) -> None:
        self._time, error, *state = message.data
        self._report("truth", error=error, state=state)
        if 0 < self.settings["fault_time"] <= self._time and not self._broken:
            self._broken = True
            self._run = trial_run(self.settings["robot"], self.settings["dt"], broken=True)
            self._probe()

    def _on_status(self, status: msg.LearnerStatus) -> None:
        if status.degraded and not self._degraded:
            self._report(
                "changed", text="the learner says the robot has changed; replies are degraded"
            )
        elif self._degraded and not status.degraded:
            self._report("recovered", text="a model is trusted again")
        self._degraded = status.degraded

    def _on_steering(self, message: Bool) -> None:
        if message.data and not self._steering:
            self._steering = True
            self._report("takeover", text="the MPC takes over")

    def _probe(self) -> None:
        """Ask one question at a time, so that the controller never waits behind many."""
        self._replies = replies = []
        measured, commands, truth = self._run

        def ask(answered: Any = None) -> None:
            if answered:
                replies.append(answered.result())
            if replies is not self._replies or not all(reply.success for reply in replies):
                return
            if len(replies) < len(PROBES):
                now = PROBES[len(replies)]
                request = Predict.Request(
                    commands=doubles(commands[now : now + AHEAD]),
                    past_states=doubles(measured[now - PAST + 1 : now + 1]),
                    past_commands=doubles(commands[now - PAST + 1 : now]),
                )
                self._client.call_async(request).add_done_callback(ask)
                return
            future = np.array([truth[now + 1 : now + 1 + AHEAD] for now in PROBES])
            misses = np.reshape([reply.states for reply in replies], future.shape) - future
            error, version = (
                np.sqrt(np.mean((misses / truth.std(0)) ** 2)),
                replies[0].model_version,
            )
            text = f"model {version}: error against the truth {error:.3f}"
            self._report("probe", version=version, error=error, text=text)

        ask()

    def health(self) -> Health:
        return Health("watching", {}, {})


if __name__ == "__main__":
    run(Observer)
