"""Each shipped config drives a stand-in that has its platform's topics, types and mixing."""

import numpy as np
import pytest
from afloat import Afloat
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray

from dknd_ros.cli.config import read_config, shipped_config
from dknd_ros.nodes.base import LATCHED
from dknd_ros.nodes.simulator import odometry
from dknd_ros.sim.vessels import Catamaran

STATE = np.array([1.5, 0.25, -0.5, 3.0, 4.0, 1.0])


class StandIn(Afloat):
    """It stays in STATE. `command` is what its motors get."""

    def report(self, _measurement):
        super().report(STATE)


class Vrx(StandIn):
    def wire(self):
        self.odom = self.system.publisher(Odometry, "/wamv/sensors/position/ground_truth_odometry")
        for j, side in enumerate(("left", "right")):
            self.listen(Float64, f"/wamv/thrusters/{side}/thrust", lambda m, j=j: {j: m.data})


class TurtleBot(StandIn):
    def wire(self):
        self.odom = self.system.publisher(Odometry, "/odom")
        self.listen(TwistStamped, "/cmd_vel", lambda m: {0: m.twist.linear.x, 1: m.twist.angular.z})


class GzCartpole(StandIn):
    def wire(self):
        self.joints = self.system.publisher(JointState, "/joint_states", LATCHED)
        self.command = np.zeros(1)
        self.listen(Float64MultiArray, "/effort_controller/commands", self.obey)

    def obey(self, message):
        (force,) = message.data
        return {0: force}

    def report(self, _measurement):
        names = ["cart_to_pendulum", "slider_to_cart"]
        self.stamped(self.joints, JointState(name=names, position=[3.0, 1.0], velocity=[4.0, 2.0]))


class BlueBoat(StandIn):
    """ArduRover in MANUAL behind MAVROS, set as the config says."""

    def wire(self):
        self.mavros = mavros = pytest.importorskip("mavros_msgs.msg")
        publisher = self.system.publisher
        self.odom = publisher(Odometry, "/mavros/local_position/odom", qos_profile_sensor_data)
        self.servos = publisher(mavros.RCOut, "/mavros/rc/out")
        publisher(mavros.State, "/mavros/state", LATCHED).publish(mavros.State(armed=True))
        self.listen(mavros.OverrideRCIn, "/mavros/rc/override", self.mix)

    def mix(self, override):
        steering, throttle = (override.channels[[0, 2]] - 1500.0) / 400
        assert set(np.delete(override.channels, [0, 2])) == {override.CHAN_NOCHANGE}
        return {0: throttle + steering, 1: throttle - steering}

    def report(self, _measurement):
        self.stamped(self.odom, odometry(STATE))
        left, right = (round(400 * motor) for motor in self.command)
        self.stamped(self.servos, self.mavros.RCOut(channels=[1510 + right, 0, 1510 - left, 0]))


@pytest.mark.parametrize(
    ("platform", "stand_in", "state", "command"),
    [
        ("vrx", Vrx, STATE, [250.0, -100.0]),
        ("turtlebot3", TurtleBot, STATE, [0.2, 0.3]),
        ("gz_cartpole", GzCartpole, [1, 2, 3, 4], [7.0]),
        ("blueboat", BlueBoat, STATE, [-0.2, 0.5]),
    ],
)
def test_what_the_controller_sends_reaches_the_motors_and_comes_back_in_the_samples(
    system, platform, stand_in, state, command
):
    config = shipped_config(platform)
    settings = read_config(config, "controller")
    assert settings["reference_timeout"] and ("fence_radius" in settings or len(state) == 4)
    robot = stand_in(system, Catamaran(), settings["dt"])
    robot.plant.step = lambda *_: None
    samples = robot.samples
    system.start("recorder", config=config)
    system.start("controller", config=config)
    fallback = system.publisher(Float64MultiArray, "dknd/fallback", subscribers=1)
    robot.each_step = lambda: fallback.publish(Float64MultiArray(data=command))
    if not settings.get("engaged", True):
        robot.says("disengaged")
        assert not robot.heard
        robot.engage()
    near = pytest.approx(command, abs=settings.get("dither", [1e-6])[0])
    robot.until(lambda: robot.command.any() and samples and samples[-1].command[0])
    robot.until(lambda: np.allclose(samples[-1].command, robot.command))
    assert robot.command == near
    assert list(samples[-1].state) == pytest.approx(list(state))
