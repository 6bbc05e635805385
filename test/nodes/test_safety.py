"""Each way in which the controller stops, with real processes and config/field_day.yaml."""

import dataclasses
import fcntl
import os
import signal
import subprocess
import sys
import termios

import numpy as np
import pytest
from afloat import Afloat
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry, Path
from std_msgs.msg import Float64, Float64MultiArray

from dknd_ros.cli.config import shipped_config
from dknd_ros.nodes.goals import stamped_pose
from dknd_ros.nodes.simulator import odometry
from dknd_ros.sim.vessels import Catamaran

import ros

CONFIG = shipped_config("field_day")
STREAMER = """
import rclpy, std_msgs.msg as m
rclpy.init()
node = rclpy.create_node("guidance")
out = node.create_publisher(m.Float64MultiArray, "dknd/reference", 1)
reference = m.Float64MultiArray(data=[0.5, 0, 0, 1e3, 0, 0.0])
# Only once it has found the controller too, so that what the test hears has reached both.
node.create_timer(0.02, lambda: out.get_subscription_count() > 1 and out.publish(reference))
rclpy.spin(node)
"""


@pytest.fixture(scope="module")
def launched(tmp_path_factory, outdoor_model):
    folder = tmp_path_factory.mktemp("safety")
    outdoor_model.save(folder / "model.npz")
    with ros.System(folder) as system:
        system.start("recorder", config=CONFIG)
        system.start("predictor", config=CONFIG, model_path=folder / "model.npz")
        system.start("controller", config=CONFIG, fence_radius=12.0)
        boat = Afloat(system, Catamaran())
        boat.goals = system.publisher(PoseStamped, "dknd/goal", subscribers=1)
        boat.paths = system.publisher(Path, "dknd/path", subscribers=1)
        yield boat


@pytest.fixture
def boat(launched):
    """Under way, towards a goal 10 m ahead."""
    boat, system = launched, launched.system
    for name in ("predictor", "controller"):
        if system.processes[name].poll() is not None:
            system.restart(name)
    boat.sensing = True
    get_under_way(boat)
    return boat


def get_under_way(boat):
    boat.engage()
    boat.run(2)
    boat.goal = boat.position + 10 * np.exp(1j * boat.plant.state[5])
    boat.each_step = lambda: boat.goals.publish(stamped_pose(boat.goal, None, "odom"))
    boat.until(lambda: boat.driven and abs(boat.position - boat.goal) < 9.5)
    boat.until(lambda: boat.driven and boat.run(3).any(1).all())
    boat.each_step = lambda: None


def test_it_goes_to_a_goal_shows_its_plan_and_follows_a_path(boat):
    plans = boat.system.collect(Path, "dknd/predicted_path", 1)
    boat.until(lambda: plans and abs(boat.position - boat.goal) < 0.3)
    end = plans[-1].poses[-1].pose.position
    assert plans[-1].header.frame_id == "odom" and abs(complex(end.x, end.y) - boat.goal) < 0.5
    boat.engage()
    # A path that began within 3 s of travel would be joined on the way, wide of its start.
    corners = boat.position + np.array([6, 6 + 6j]) * np.exp(1j * boat.plant.state[5])
    boat.paths.publish(Path(poses=[stamped_pose(corner, None, "odom") for corner in corners]))
    # It rounds the corner off; heading straight for the end, it would pass it at 4.2 m.
    boat.until(lambda: abs(boat.position - corners[0]) < 1.2)
    boat.until(lambda: abs(boat.position - corners[1]) < 0.5)


def test_the_references_publisher_dies(boat):
    boat.system.run("guidance", [sys.executable, "-c", STREAMER])
    try:
        boat.system.until(lambda: boat.system.node.count_publishers("dknd/reference"))
        arrived = boat.system.collect(Float64MultiArray, "dknd/reference")
        boat.system.until(lambda: len(arrived) > 25)
        for _ in range(6):  # simulated time must not outrun the publisher
            arrived.clear()
            boat.system.until(lambda: arrived)
            assert boat.step().any()
    finally:
        boat.system.kill("guidance")
    assert not boat.run(12)[7:].any()  # 1 s and a step
    boat.says("the reference is older than 1 s")


def test_the_predictor_dies(boat):
    boat.system.kill("predictor")
    assert not boat.run(10)[3:].any()
    boat.says("the predict service is")


def test_odometry_stops_and_its_return_does_not_start_the_boat(boat):
    boat.sensing = False
    assert not boat.run(24)[6:].any()  # 3 of its periods, and 3 steps
    boat.sensing = True
    boat.says("the state was lost")
    assert not boat.run(5).any()


@pytest.mark.parametrize(
    ("goal", "cause"),
    [
        ((complex(np.nan, 0), 0.0, "odom"), "not finite"),
        ((0j, np.nan, "odom"), "orientation is not finite"),
        ((0j, 0.0, "map"), "in the frame 'map', and the robot's pose in 'odom'"),
        ((1e4 + 0j, 0.0, "odom"), "leaves the fence of 12 m"),
    ],
)
def test_a_bad_goal_is_refused_by_name_and_the_one_before_it_stays(boat, goal, cause):
    boat.goals.publish(stamped_pose(*goal))
    boat.system.says("controller", cause)
    assert np.abs(boat.run(8)).max() <= 1
    boat.until(lambda: abs(boat.position - boat.goal) < 1)


def test_odometry_that_comes_back_in_another_frame_ends_the_goal_and_is_believed(boat, monkeypatch):
    def report(measurement):
        message = odometry(measurement)
        message.header.frame_id = "harbour"
        boat.stamped(boat.odom, message)

    monkeypatch.setattr(boat, "report", report)
    for frame, other in (("harbour", "odom"), ("odom", "harbour")):
        boat.sensing = False
        boat.run(10)  # which a goal would survive
        boat.sensing = True
        event = f"frame changed from '{other}' to '{frame}'"
        boat.until(lambda event=event: event in boat.system.log("controller"))
        assert not boat.run(8)[2:].any()
        boat.goals.publish(stamped_pose(0j, None, other))
        boat.says(f"in the frame '{other}', and the robot's pose in '{frame}'")
        monkeypatch.undo()


def test_a_goal_that_waited_out_an_outage_does_not_start_the_boat(boat):
    boat.sensing = False
    boat.run(20)
    boat.system.kill("recorder")
    boat.system.restart("recorder")
    listeners = boat.system.node.get_subscriptions_info_by_topic
    # The controller listens to the pose only while it does not know the frame.
    boat.until(lambda: any(one.node_name == "controller" for one in listeners("/odom")))
    boat.goals.publish(stamped_pose(boat.goal, None, "odom"))
    boat.run(30)
    boat.sensing = True
    boat.says("s for the robot's pose")
    assert not boat.run(10).any()


def test_the_fence_is_reached(boat):
    boat.plant.weather.current = 4 * np.exp(1j * boat.plant.state[5])
    start = boat.goal - 10 * np.exp(1j * boat.plant.state[5])
    boat.until(lambda: abs(boat.position - start) > 13)
    boat.plant.weather.current = 0
    fallback = boat.system.publisher(Float64MultiArray, "dknd/fallback", subscribers=1)
    boat.each_step = lambda: fallback.publish(Float64MultiArray(data=[0.5, 0.5]))
    assert not boat.run(30)[1:].any()
    boat.each_step = lambda: None
    boat.says("reached the fence")


def take_over(boat):
    """Disengage. Commands from before may still be on their way, so wait for the neutral."""
    boat.heard.clear()
    boat.engage(False)
    boat.system.until(lambda: not boat.command.any())
    assert boat.heard.count(0) == 2  # one for each thruster
    boat.heard.clear()


def test_a_person_takes_over_and_hands_back(boat):
    take_over(boat)
    assert "disengaged" in boat.system.trigger("explore").message
    boat.run(10)
    assert not boat.heard
    boat.engage()
    boat.until(lambda: boat.driven and boat.run(3).all())
    take_over(boat)
    assert boat.system.kill("controller", signal.SIGTERM) == 0
    boat.run(3)
    assert not boat.heard


def take_the_terminal():
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # the tests themselves may run under nohup
    fcntl.ioctl(0, termios.TIOCSCTTY, 0)


def test_the_terminal_closes(boat):
    system = boat.system
    system.kill("controller", signal.SIGTERM)
    ours, theirs = os.openpty()
    process = system.processes["controller"] = subprocess.Popen(
        system.processes["controller"].args,
        env=system.environment,
        stdin=theirs,
        stdout=theirs,
        stderr=theirs,
        start_new_session=True,
        preexec_fn=take_the_terminal,
    )
    os.close(theirs)
    get_under_way(boat)
    os.close(ours)
    process.wait(60)
    system.until(lambda: not boat.command.any(), patience=5)


def test_alone_it_sends_only_neutral(system):
    system.start("controller", config=shipped_config("boat"))
    boat = Afloat(system, Catamaran(), dt=0.1)
    boat.sensing = False
    boat.until(lambda: boat.heard)
    assert not boat.run(30).any() and len(boat.heard) > 10
    assert "no samples" in system.trigger("explore").message


def test_on_the_wall_clock_no_timer_waits_for_it_to_catch_up_after_a_step_back(system):
    script = """
import rclpy
from dknd_ros.nodes.controller import Controller
rclpy.init()
print(*{timer.clock.clock_type.name for timer in Controller().timers})
"""
    system.run("clocks", [sys.executable, "-c", script, "--ros-args", "--params-file", CONFIG])
    assert system.processes["clocks"].wait(60) == 0
    assert system.log("clocks").split()[-1:] == ["STEADY_TIME"] and "ROS_" not in system.log(
        "clocks"
    )


def test_it_explores_past_a_model_of_other_signals_but_not_with_a_motor_missing(
    system, outdoor_model, tmp_path
):
    class OneMotor(Afloat):
        def wire(self):
            self.odom = self.system.publisher(Odometry, "odom")
            self.listen(Float64, "thrusters/starboard", lambda message: {1: message.data})

    dataclasses.replace(outdoor_model, commands=["oar", "sail"]).save(tmp_path / "model.npz")
    system.start("predictor", config=CONFIG, model_path=tmp_path / "model.npz")
    system.start("controller", config=CONFIG)
    system.until(lambda: "serving model" in system.log("predictor"))
    system.start("recorder", config=CONFIG, command_timeout=0.5)
    boat = OneMotor(system, Catamaran())
    boat.until(lambda: boat.samples and boat.heard and system.trigger("explore").success)
    boat.says("a command has nowhere to go")
    assert not any(boat.heard)
    boat.listen(Float64, "thrusters/port", lambda message: {0: message.data})
    boat.until(lambda: boat.command.all())


def test_the_first_exploration_forgets_the_data_from_the_shore(system):
    system.start("recorder", config=CONFIG)
    for name in ("learner", "predictor", "controller"):
        system.start(name, config=CONFIG)
    boat = Afloat(system, Catamaran())
    boat.until(lambda: boat.samples and "and forgetting" in system.trigger("explore").message)
    system.until(lambda: "the data is forgotten" in system.log("learner"))

    system.kill("learner")  # its service lingers, and the call is lost
    before = system.log("learner").count("the data is forgotten")
    assert "and forgetting" in system.trigger("explore").message
    system.restart("learner")
    system.until(lambda: system.log("learner").count("the data is forgotten") > before)
