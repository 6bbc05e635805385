"""Plays the operator for `dknd demo`, and prints what happens as lines of JSON."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from dknd_interfaces import msg
from dknd_interfaces.srv import Predict
from nav_msgs.msg import Path
from std_msgs.msg import Bool, Float64MultiArray
from std_srvs.srv import Trigger

from dknd_ros.nodes.base import LATCHED, DkndNode, Health, run
from dknd_ros.nodes.goals import stamped_pose
from dknd_ros.nodes.messages import doubles
from dknd_ros.sim.missions import FieldDay, trial_run
from dknd_ros.sim.vessels import HULLS

PAST, AHEAD = 100, 10
PROBES = range(PAST, 600, 40)  # the moments of an unseen run that the service is asked about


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
        self._day = FieldDay() if self.settings["robot"] in HULLS else None
        self._exploring, self._event = False, ""
        self._explore = self.create_client(Trigger, "dknd/explore")
        self._path = self.create_publisher(Path, "dknd/path", 1)
        if self._day:
            self.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)
            self.every(0.5, self._ask_to_explore)

    def _report(self, kind: str, **content: object) -> None:
        print(json.dumps({"kind": kind, "time": self._time, **content}), flush=True)

    def _on_truth(self, message: Float64MultiArray) -> None:
        before, (self._time, error, *state) = self._time, message.data
        if day := self._day:
            error = day.error(np.array(state), self._time)
            if before < day.FOLLOW <= self._time:
                points = np.tile(day.path[::3], day.LAPS).tolist()
                self._path.publish(Path(poses=[stamped_pose(p, None, "odom") for p in points]))
                self._report("path", text="a figure of eight is sent on dknd/path")
        self._report("truth", error=error, state=state)
        if 0 < self.settings["fault_time"] <= self._time and not self._broken:
            self._broken = True
            self._run = trial_run(self.settings["robot"], self.settings["dt"], broken=True)
            self._probe()

    def _ask_to_explore(self) -> None:
        """Until it is accepted: it is refused while the other nodes start."""

        def note(answered: Any) -> None:
            self._exploring |= answered.result().success

        if not self._exploring and self._explore.service_is_ready():
            self._explore.call_async(Trigger.Request()).add_done_callback(note)

    def _on_diagnostics(self, array: DiagnosticArray) -> None:
        for status in array.status:
            event = {pair.key: pair.value for pair in status.values}.get("last event")
            ours = status.name.endswith(f"{self.get_namespace()}/controller")
            if ours and event and event != self._event and not event.startswith("cannot"):
                self._event = event
                self._report("takeover" if event.startswith("explored") else "event", text=event)

    def _on_status(self, status: msg.LearnerStatus) -> None:
        if status.degraded and not self._degraded:
            self._report(
                "changed", text="the learner says the robot has changed; replies are degraded"
            )
        elif self._degraded and not status.degraded:
            self._report("recovered", text="a model is trusted again")
        self._degraded = status.degraded

    def _on_steering(self, message: Bool) -> None:
        if message.data and not self._steering and not self._day:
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
            scaled = (misses / truth.std(0))[..., : 3 if self._day else None]  # not the pose
            error, version = np.sqrt(np.mean(scaled**2)), replies[0].model_version
            text = f"model {version}: error against the truth {error:.3f}"
            self._report("probe", version=version, error=error, text=text)

        ask()

    def health(self) -> Health:
        return Health("watching", {}, {})


if __name__ == "__main__":
    run(Observer)
