"""A bag's messages played onto live topics."""

import numpy as np
from dknd_interfaces import msg
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rosbags.highlevel import AnyReader
from rosgraph_msgs.msg import Clock

from dknd_ros.data.signals import Sampling
from dknd_ros.logs.sampling import sample_log
from dknd_ros.nodes.base import LATCHED, SAMPLES
from dknd_ros.nodes.messages import from_stamp, sample_from_message, to_stamp

import bags

STATES = ["/odom:twist.twist.linear.x", "/odom:twist.twist.angular.z"]


class Player:
    """Publishes a bag's bytes as they are, with its receive times on /clock."""

    def __init__(self, system, path, kinds):
        self.system = system
        with AnyReader([path]) as reader:
            rows = [(c.topic, time, bytes(raw)) for c, time, raw in reader.messages()]
        self.rows = [row for row in rows if row[0] in kinds]
        self.samples = system.collect(msg.Sample, "dknd/samples", SAMPLES)
        self._publishers = {
            t: system.publisher(kind, t, subscribers=1) for t, kind in kinds.items()
        }
        self._clock = system.publisher(Clock, "/clock")

        def tick():
            self._clock.publish(Clock(clock=to_stamp(self.rows[0][1])))
            system.spin(0.1)

        system.until(
            lambda: "has a publisher but is silent" in system.health["recorder"].get("message", ""),
            tick,
        )
        system.until(lambda: "/clock is silent" not in system.health["recorder"]["message"], tick)

    def play(self, rows, after_each=lambda: None):
        for topic, time, raw in rows:
            self._clock.publish(Clock(clock=to_stamp(time)))
            self._publishers[topic].publish(raw)
            self.system.spin(0.002)
            after_each()


def test_a_bag_gives_the_same_samples_offline_and_live(system, tmp_path):
    random, rows, start = np.random.default_rng(0), [], 1_700_000_000 * 10**9
    for k in range(400):
        stamp = start + k * 33_000_000 + int(random.integers(4_000_000)) + (k >= 250) * 2 * 10**9
        message = bags.odometry(
            np.sin(k / 20), 125 if k == 99 else np.cos(k / 9), k / 10, stamp=stamp
        )
        rows.append(("/odom", stamp + int(random.integers(20_000_000)), message))
    for k in range(60):
        rows.append(("/cmd_vel", start + int(random.integers(15 * 10**9)), bags.twist(k / 60, -k)))
    bags.write(tmp_path / "bag", sorted(rows, key=lambda row: row[1]))
    settings = {
        "states": [*STATES, "/odom:pose.pose.orientation.yaw"],
        "commands": ["/cmd_vel:linear.x", "/cmd_vel:angular.z*deg"],
        "dt": 0.1,
        "command_timeout": 0.4,
    }
    offline = sample_log(tmp_path / "bag", Sampling(**settings))
    assert len(offline.samples) > 120 and len(offline.episodes) == 2

    system.start("recorder", **settings)
    player = Player(system, tmp_path / "bag", {"/odom": Odometry, "/cmd_vel": Twist})
    player.play(player.rows)
    system.until(lambda: len(player.samples) >= len(offline.samples))
    live = [sample_from_message(message) for message in player.samples]
    assert [sample[2:] for sample in live] == [sample[2:] for sample in offline.samples]


def test_the_nodes_learn_a_real_turtlebot_from_two_thirds_of_its_bag(system, real_logs):
    commands = ["/cmd_vel:twist.linear.x", "/cmd_vel:twist.angular.z"]
    system.start("recorder", states=STATES, commands=commands, dt=0.1)
    system.start("learner", refit_period=5.0)
    system.start("predictor")
    system.until(lambda: "buffer fill" in system.health["learner"])
    path = next(real_logs.glob("turtlebot3_mcap/rosbag2*"))
    player = Player(system, path, {"/odom": Odometry, "/cmd_vel": TwistStamped})
    models = system.collect(msg.Model, "dknd/model", LATCHED)
    cut = len(player.rows) * 2 // 3
    # Played in pieces, with time for the fits that a real robot's pace would leave.
    for piece in np.array_split(np.arange(cut), 6):
        player.play(player.rows[piece[0] : piece[-1] + 1])
        for _ in range(2):
            system.health.pop("learner", None)
            system.until(lambda: system.health["learner"].get("fitting") == "")
    assert system.trigger("pause").success
    version = models[-1].version

    known = sample_log(path, Sampling(STATES, commands, 0.1)).samples
    position = {sample.time: k for k, sample in enumerate(known)}
    ours, still, asked = [], [], set()

    def ask():
        now = position[from_stamp(player.samples[-1].stamp)]
        future = known[now + 1 : now + 11]
        if now not in asked and len(future) == 10:
            asked.add(now)
            reply = system.predict([sample.command for sample in future])
            if reply.success and from_stamp(reply.stamp) == known[now].time:
                assert reply.model_version == version
                ours.append(np.subtract(reply.states[-2:], future[-1].state))
                still.append(np.subtract(known[now].state, future[-1].state))

    player.play(player.rows[cut:], ask)
    assert len(ours) > 50
    assert (np.linalg.norm(ours, axis=0) < np.linalg.norm(still, axis=0)).all()
