"""The recorder on the topics that a boat without odometry has."""

import math

import pytest
from dknd_interfaces import msg
from sensor_msgs.msg import Imu, NavSatFix
from std_msgs.msg import UInt16

from dknd_ros.nodes.base import SAMPLES

FIX = "/gps:latitude, /gps:longitude, 45, 7"


def test_a_fix_and_an_imu_are_a_pose_and_a_pwm_without_output_is_named(system):
    pose = [f"east({FIX})", f"north({FIX})", "/imu:orientation.yaw"]
    commands = ["pwm(/motor:data, 1100, 1500, 1900)"]
    system.start("recorder", pose=pose, commands=commands, dt=0.1, use_sim_time=False)
    samples = system.collect(msg.Sample, "/dknd/samples", SAMPLES)
    imu, pulse = Imu(), UInt16(data=0)
    imu.orientation.z, imu.orientation.w = math.sin(0.5), math.cos(0.5)
    messages = {"/gps": NavSatFix(latitude=45.001, longitude=6.999), "/imu": imu, "/motor": pulse}
    publishers = {topic: system.publisher(type(one), topic) for topic, one in messages.items()}

    def publish():
        for topic, message in messages.items():
            publishers[topic].publish(message)
        system.spin(0.05)

    system.says("recorder", "waiting for /motor", publish)
    assert not samples
    pulse.data = 1700
    system.until(lambda: len(samples) > 2, publish)
    assert list(samples[2].state) == pytest.approx([-78.845, 111.132, 1], abs=0.005)
    assert list(samples[2].command) == [0.5]
