"""The recorder on live topics."""

import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from dknd_interfaces.srv import GetSamples
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64

import dknd_ros
from dknd_ros.cli.main import main
from dknd_ros.nodes.messages import from_stamp, to_stamp
from dknd_ros.nodes.simulator import odometry

from ros import BOAT, LiveBoat, node_command

ODOMETRY = odometry(np.array([1.5, 0.25, -0.5, 0, 0, 0]))
JOINTS = JointState(
    name=["cart_to_pendulum", "slider_to_cart"], position=[3.0, 1.0], velocity=[4.0, 2.0]
)

# The recorder on a middleware that gives no receive times, as Cyclone DDS. SIGURG stalls it
# until SIGCONT. SIGSTOP would stop the middleware too, which then loses messages for seconds.
UNDATED = """
import signal, time
from rclpy.impl.implementation_singleton import rclpy_implementation as rcl
from dknd_ros.nodes.recorder import main

take = rcl.Subscription.take_message

def undated(*arguments):
    taken = take(*arguments)
    return taken and (taken[0], taken[1] | {"received_timestamp": %s})

def stall(*_):
    while not resumed:
        time.sleep(0.01)

resumed = []
signal.signal(signal.SIGURG, stall)
signal.signal(signal.SIGCONT, lambda *_: resumed.append(True))
rcl.Subscription.take_message = undated
main()
"""


def test_a_silent_topic_a_wrong_topic_and_a_wrong_joint_are_named(system):
    states = ["/odometry:twist.twist.linear.x", "/joints:position[slider]"]
    system.start("recorder", states=states, commands=["/thrust:data"], dt=0.1, use_sim_time=False)
    system.publisher(Odometry, "/odom")
    system.publisher(Float64, "/thrust", qos_profile_sensor_data)
    joints = system.publisher(JointState, "/joints")
    expected = [
        "nothing publishes /odometry; the nearest topics are '/odom'",
        "/joints has no value for position[slider]; the nearest are 'position[slider_to_cart]'",
        "/thrust has a publisher but is silent (subscribed with best-effort QoS)",
    ]

    def publish():
        joints.publish(JOINTS)
        system.spin(0.05)

    system.until(lambda: all(text in system.log("recorder") for text in expected), publish)
    system.says("recorder", expected[0], publish)


def test_a_paused_simulator_is_told_from_a_stopped_sensor(system):
    system.start("recorder", **BOAT)
    boat = LiveBoat(system)
    boat.until(lambda: boat.samples)
    system.says("recorder", "/clock stands still")
    system.says("recorder", "silent (subscribed with", lambda: boat.step(sensor=False))


def test_a_wrong_field_stops_it_with_the_nearest_ones(system):
    recorder = system.start("recorder", **BOAT | {"states": ["odom:twist.twist.linear.q"]})
    LiveBoat(system).until(recorder.poll)
    assert "twist.twist.linear.x" in system.log("recorder")
    assert "Traceback" not in system.log("recorder")


def test_bad_values_a_stopped_sensor_and_jumps_in_time_only_break_episodes(system):
    system.start("recorder", **BOAT)
    boat = LiveBoat(system)
    boat.steps(30)
    for value in (np.nan, np.inf, 1e200, 500.0):
        boat.step(np.r_[[value] * 3, 0, 0, 0])
        boat.steps(5)
    for _ in range(20):
        boat.step(sensor=False)
    boat.steps(5)
    for jump in (-500, 3000):
        boat.time += jump * 10**9
        boat.steps(15)
    assert np.abs([sample.state for sample in boat.samples]).max() < 3
    assert len({sample.episode for sample in boat.samples[25:]}) == 4
    for before, after in zip(boat.samples, boat.samples[1:]):
        assert after.number == before.number + 1
        if after.episode == before.episode:
            assert from_stamp(after.stamp) - from_stamp(before.stamp) == 10**8
    boat.until(lambda: "dropped: breaks for a jump back in time" in system.health["recorder"])
    assert system.health["recorder"][f"dropped: spikes in {BOAT['states'][0]}"] == "1"


def test_commands_keep_their_times_when_it_falls_behind(system):
    system.start("recorder", **BOAT)
    boat = LiveBoat(system)
    boat.policy = lambda: [boat.time / 1e9, 0]
    boat.until(lambda: boat.samples and boat.samples[-1].command[0] > boat.time / 1e9 - 0.25)
    boat.steps(20)
    settled, start = len(boat.samples), boat.time
    for k in range(1, 61):  # all at once
        boat.time = start + k * 10**8
        boat.clock.publish(Clock(clock=to_stamp(boat.time)))
        boat.odom.publish(ODOMETRY)
        boat.thrusters[0].publish(Float64(data=boat.time / 1e9))
    boat.steps(70)
    for sample in boat.samples[settled:]:
        assert sample.command[0] == pytest.approx(from_stamp(sample.stamp) / 1e9 - 0.1)


@pytest.mark.parametrize("stamp", ["0", "time.time_ns()"], ids=["Humble", "Jazzy"])
def test_with_no_receive_times_a_backlog_is_dropped_and_not_misdated(system, stamp):
    arguments = node_command("recorder", use_sim_time=True, **BOAT)[3:]
    recorder = system.run("recorder", [sys.executable, "-c", UNDATED % stamp, *arguments])
    boat = LiveBoat(system, pace=0.03)
    boat.policy = lambda: [boat.time / 1e9, 0]
    boat.until(lambda: boat.samples and boat.samples[-1].command[0] > boat.time / 1e9 - 0.25)
    boat.steps(10)
    settled = len(boat.samples)
    recorder.send_signal(signal.SIGURG)
    for _ in range(30):
        boat.step()
    recorder.send_signal(signal.SIGCONT)
    boat.steps(40)
    # An episode's first command leads from nowhere, and a step's messages have no known order.
    used = [sample for sample in boat.samples[settled:] if sample.number > sample.episode]
    assert used[-1].episode > boat.samples[settled - 1].episode
    for sample in used:
        assert sample.command[0] == pytest.approx(from_stamp(sample.stamp) / 1e9 - 0.1, abs=0.11)
    boat.until(lambda: any("no receive time" in key for key in system.health["recorder"]))


def test_the_saved_buffer_is_a_log_and_survives_a_restart(system, tmp_path):
    system.start("recorder", **BOAT)
    boat = LiveBoat(system, pace=0.003)
    boat.steps(150)
    saved = system.trigger("save_buffer")
    assert saved.success
    assert main(["fit", saved.message, "--time-budget", "0", "-o", str(tmp_path / "model")]) == 0
    assert list(dknd_ros.load(tmp_path / "model").states) == BOAT["states"]

    system.kill("recorder")
    system.restart("recorder")
    page = system.call(GetSamples, "dknd/get_samples", GetSamples.Request())
    assert len(page.samples) >= 150 and page.samples == boat.samples[: len(page.samples)]
    last = boat.samples[-1].number
    boat.steps(5)
    assert boat.samples[-1].number > last + 1000
    system.kill("recorder")  # again, before it has saved anything new
    system.restart("recorder")
    boat.steps(20)
    numbers = [sample.number for sample in boat.samples]
    assert numbers == sorted(set(numbers))


def test_a_buffer_of_other_signals_is_moved_aside(system, tmp_path):
    stored = (Path(__file__).parents[1] / "fixtures/buffer_v1.csv").read_bytes()
    (tmp_path / "buffer.csv").write_bytes(stored)
    system.start("recorder", **BOAT, buffer_path=tmp_path / "buffer.csv")
    system.until(lambda: "refused" in system.log("recorder"))
    assert (tmp_path / "buffer.csv.refused1").read_bytes() == stored


def test_a_sensor_that_turns_nan_and_a_command_that_only_times_out_are_named(system):
    system.start("recorder", **BOAT | {"commands": ["typo:data"]}, command_timeout=0.5)
    boat = LiveBoat(system)
    boat.steps(5)
    system.says("recorder", "nothing publishes /typo", boat.step)
    broken = np.r_[np.nan, np.zeros(5)]
    system.says(
        "recorder",
        "/odom has no value for twist.twist.linear.x; it is NaN",
        lambda: boat.step(broken),
    )
