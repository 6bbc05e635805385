"""A simulated robot and its clock. `boat` and `cartpole` also get guidance and a fallback."""

from __future__ import annotations

import math
import time
from functools import partial
from typing import Any

import numpy as np
from dknd_interfaces.msg import LearnerStatus
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, Float64, Float64MultiArray

from dknd_ros.data.readings import SECOND
from dknd_ros.nodes.base import LATCHED, DkndNode, Health, run
from dknd_ros.nodes.messages import doubles, to_stamp
from dknd_ros.sim.missions import ROBOTS
from dknd_ros.sim.plant import Plant
from dknd_ros.sim.vessels import HULLS
from dknd_ros.sim.weather import Weather

# The wall seconds that a step waits for commands that may never come, and for a fit or the MPC.
PATIENCE, LONG_PATIENCE = 0.5, 10.0
FIT_STEPS, FIT_TIME = 100, 10.0  # steps, and at most s, that may pass during one fit


def odometry(state: np.ndarray) -> Odometry:
    message = Odometry(child_frame_id="base_link")
    message.header.frame_id = "odom"
    twist, pose = message.twist.twist, message.pose.pose
    twist.linear.x, twist.linear.y, twist.angular.z = state[:3].tolist()
    pose.position.x, pose.position.y = state[3:5].tolist()
    pose.orientation.z, pose.orientation.w = math.sin(state[5] / 2), math.cos(state[5] / 2)
    return message


def joints(state: np.ndarray) -> JointState:
    names = ["slider_to_cart", "cart_to_pendulum"]
    return JointState(name=names, position=doubles(state[::2]), velocity=doubles(state[1::2]))


# Each robot's sensor topic, its type and how to fill it; and its command topics and their type.
_TWIN = ("odom", Odometry, odometry, ["thrusters/port", "thrusters/starboard"], Float64)
WIRING = {
    "boat": _TWIN,
    "catamaran": _TWIN,
    "monohull": ("odom", Odometry, odometry, ["throttle", "rudder"], Float64),
    "cartpole": (
        "joint_states",
        JointState,
        joints,
        ["effort_controller/commands"],
        Float64MultiArray,
    ),
}


class Simulator(DkndNode):
    def __init__(self) -> None:
        super().__init__("simulator")
        robot, self._dt = self.settings["robot"], self.settings["dt"]
        weather = Weather.outdoors(0, self.settings["weather"])
        self._plant: Plant = HULLS[robot](0, weather) if robot in HULLS else ROBOTS[robot][0]()
        self._mission = None if robot in HULLS else ROBOTS[robot][1]()
        self._command = np.zeros(len(self._plant.command_limit))
        self._steps = 0
        self._broken = False
        self._answered: set[int] = set()  # the commands that came since the last step
        self._stepped_at, self._fit_started = 0.0, math.inf
        self._steering = False  # whether the MPC drives
        self._handed_over = False  # whether it has let go since the last step
        topic, kind, self._fill, commands, command_kind = WIRING[robot]
        self._sensor = self.create_publisher(kind, topic, 10)
        for index, name in enumerate(commands):
            self.create_subscription(command_kind, name, partial(self._on_command, index), 1)
        self.create_subscription(LearnerStatus, "dknd/status", self._on_status, 10)
        self.create_subscription(Bool, "dknd/mpc_active", self._on_steering, LATCHED)
        self._ticks = self.create_publisher(Clock, "/clock", 10)
        self._truth = self.create_publisher(Float64MultiArray, "simulator/truth", 100)
        self._reference = self.create_publisher(Float64MultiArray, "dknd/reference", 1)
        self._fallback = self.create_publisher(Float64MultiArray, "dknd/fallback", 1)
        self.every(self._dt / self.settings["speed"], self._step)

    def _on_command(self, index: int, message: Any) -> None:
        self._answered.add(index)
        for value in np.ravel(message.data)[:1]:
            self._command[index] = value if math.isfinite(value) else 0.0

    def _on_status(self, status: LearnerStatus) -> None:
        self._fit_started = min(self._fit_started, self._steps) if status.fitting else math.inf

    def _on_steering(self, message: Bool) -> None:
        """It may have been late, and the fallback that it then sends is no sign of catching up."""
        self._steering = message.data
        self._handed_over |= not message.data

    def _step(self) -> None:
        # On a busy machine time slows down, rather than leave the controller or a fit behind.
        unanswered = len(self._answered) < len(self._command)
        slow_fit = self._steps > self._fit_started + min(FIT_STEPS, FIT_TIME / self._dt)
        controlled = bool(self._fallback.get_subscription_count())
        waiting = slow_fit or self._handed_over or (unanswered and controlled)
        patience = LONG_PATIENCE if slow_fit or (unanswered and self._steering) else PATIENCE
        if waiting and time.monotonic() < self._stepped_at + patience:
            return
        # Time starts with the first command: a pole would fall while the other nodes start.
        # With no fallback to pass on, a controller sends its first only once time has started.
        if self._steps or self._answered or (controlled and not self._mission):
            self._plant.step(self._command, self._dt)
            self._steps += 1
        self._answered, self._handed_over, self._stepped_at = set(), False, time.monotonic()
        now = self._steps * self._dt
        if 0 < self.settings["fault_time"] <= now and not self._broken:
            self._broken = True
            self._plant.break_down()
            self.log.warning(f"at {now:.1f} s: {self._plant.break_down.__doc__}")
        stamp = to_stamp(self._steps * round(self._dt * SECOND))
        measurement = self._plant.measure()
        message = self._fill(measurement)
        message.header.stamp = stamp
        self._ticks.publish(Clock(clock=stamp))
        error = 0.0
        if self._mission:
            reference, fallback = self._mission.guide(measurement, now)
            self._reference.publish(Float64MultiArray(data=doubles(reference)))
            self._fallback.publish(Float64MultiArray(data=doubles(fallback)))
            error = self._mission.error(self._plant.state, now)
        self._sensor.publish(message)
        self._truth.publish(Float64MultiArray(data=doubles([now, error, *self._plant.state])))

    def health(self) -> Health:
        return Health(
            "simulating", {}, {"time [s]": self._steps * self._dt, "broken": self._broken}
        )


def main() -> None:
    run(Simulator)


if __name__ == "__main__":
    main()
