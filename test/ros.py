"""Real nodes in real processes, and a node of our own beside them, in a ROS domain of their own."""

import fcntl
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from dknd_interfaces import msg
from dknd_interfaces.srv import Predict
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64
from std_srvs.srv import Trigger

from dknd_ros.nodes.base import LATCHED, SAMPLES
from dknd_ros.nodes.messages import doubles, from_stamp, to_stamp
from dknd_ros.nodes.simulator import odometry
from dknd_ros.sim.boat import Boat
from dknd_ros.sim.plant import RandomSteps

STATES = [f"odom:twist.twist.{field}" for field in ("linear.x", "linear.y", "angular.z")]
COMMANDS = ["port:data", "starboard:data"]
BOAT = {"states": STATES, "commands": COMMANDS, "dt": 0.1}


def free_domain():
    """A domain number, and the open lock that keeps other test runs out of it."""
    for number in np.random.default_rng().permutation(np.arange(1, 100)).tolist():
        lock = open(Path(tempfile.gettempdir(), f"dknd_{os.getuid()}_{number}.lock"), "w")  # noqa: SIM115
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return number, lock
        except OSError:
            lock.close()
    raise RuntimeError("no ROS domain is free")


def node_command(name, namespace="", config=None, **parameters):
    command = [sys.executable, "-m", f"dknd_ros.nodes.{name}", "--ros-args"]
    command += ["-r", f"__ns:=/{namespace}", *(["--params-file", str(config)] if config else [])]
    for key, value in parameters.items():
        command += ["-p", f"{key}:={json.dumps(value, default=str)}"]
    return command


def children(pid):
    return [
        int(stat.parent.name)
        for stat in Path("/proc").glob("[0-9]*/stat")
        if _stat(stat)[1] == str(pid)
    ]


def alive(pid):
    return _stat(Path(f"/proc/{pid}/stat"))[0] != "Z"


def _stat(path):
    """A process's state and parent."""
    try:
        return path.read_text().rpartition(") ")[2].split()[:2]
    except OSError:
        return ["Z", ""]


class System:
    def __init__(self, folder, domain=None):
        self.folder = folder
        self.domain, self._lock = free_domain() if domain is None else (domain, None)
        self.environment = os.environ | {"ROS_DOMAIN_ID": str(self.domain), "ROS_HOME": str(folder)}
        self.processes = {}
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context, domain_id=self.domain)
        self.node = rclpy.create_node("test", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._clients = {}
        self.health = defaultdict(dict)  # each node's latest diagnostics
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 20)

    def _on_diagnostics(self, array):
        for status in array.status:
            values = {pair.key: pair.value for pair in status.values}
            self.health[status.name.removeprefix("dknd: /")] = values | {"message": status.message}

    def start(self, name, namespace="", config=None, **parameters):
        command = node_command(name, namespace, config, **({"use_sim_time": True} | parameters))
        return self.run(namespace + name, command)

    def run(self, name, command):
        with (self.folder / f"{name}.log").open("a") as log:
            self.processes[name] = subprocess.Popen(
                command, env=self.environment, stdout=log, stderr=log
            )
        return self.processes[name]

    def restart(self, name):
        return self.run(name, self.processes[name].args)

    def kill(self, name, number=signal.SIGKILL):
        self.processes[name].send_signal(number)
        return self.processes[name].wait(60)

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def collect(self, kind, topic, qos=1000):
        """A list that fills with a topic's messages."""
        messages = []
        self.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    def publisher(self, kind, topic, qos=1000, subscribers=0):
        publisher = self.node.create_publisher(kind, topic, qos)
        self.until(lambda: publisher.get_subscription_count() >= subscribers)
        return publisher

    def spin(self, seconds=0.01):
        self._executor.spin_once(seconds)

    def until(self, condition, meanwhile=None, patience=90):
        """Wait for a condition and return its value. Patience only ends a failed test."""
        end = time.monotonic() + patience
        while not (value := condition()):
            if time.monotonic() > end:
                logs = "\n".join(f"{name}:\n{self.log(name)[-3000:]}" for name in self.processes)
                raise TimeoutError(f"{dict(self.health)}\n{logs}")
            (meanwhile or self.spin)()
        return value

    def says(self, node, text, meanwhile=None):
        """Wait until a node's diagnostics say so."""
        self.health.pop(node, None)
        self.until(lambda: text in self.health[node].get("message", ""), meanwhile)

    def call(self, kind, name, request):
        """Ask again if there is no answer: a service that has just started can lose a request."""
        if name not in self._clients:
            self._clients[name] = self.node.create_client(kind, name)
        client, attempts = self._clients[name], []

        def answer():
            if client.service_is_ready() and (not attempts or time.monotonic() > attempts[-1][1]):
                attempts.append((client.call_async(request), time.monotonic() + 3))
            return next((future.result() for future, _ in attempts if future.done()), None)

        return self.until(answer)

    def predict(self, commands, past_states=(), past_commands=(), namespace="", **fields):
        request = Predict.Request(
            commands=doubles(commands),
            past_states=doubles(past_states),
            past_commands=doubles(past_commands),
            **fields,
        )
        return self.call(Predict, f"{namespace}/dknd/predict", request)

    def trigger(self, name):
        return self.call(Trigger, f"dknd/{name}", Trigger.Request())

    def close(self):
        for process in self.processes.values():
            process.send_signal(signal.SIGCONT)
            process.terminate()
        for process in self.processes.values():
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:
                process.kill()
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.try_shutdown()
        if self._lock:
            self._lock.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class LiveBoat:
    """Drives the simulated boat at random on live topics, and keeps what the nodes publish."""

    def __init__(self, system, namespace="", pace=0.01, clock=True, dt=0.1):
        self.system, self.plant, self.pace = system, Boat(), pace
        self.time, self.dt = 1000 * 10**9, dt
        self.policy = RandomSteps([-0.5, -0.5], [1, 1], range(5, 30))
        self.clock = system.publisher(Clock, "/clock") if clock else None
        self.odom = system.publisher(Odometry, f"{namespace}/odom")
        self.thrusters = [
            system.publisher(Float64, f"{namespace}/{n}") for n in ("port", "starboard")
        ]
        self.samples = system.collect(msg.Sample, f"{namespace}/dknd/samples", SAMPLES)
        self.models = system.collect(msg.Model, f"{namespace}/dknd/model", LATCHED)
        self.statuses = system.collect(msg.LearnerStatus, f"{namespace}/dknd/status")

    @property
    def version(self):
        return self.models[-1].version if self.models else 0

    def step(self, measurement=None, sensor=True):
        end = time.monotonic() + self.pace
        self.time = self.time + round(self.dt * 1e9) if self.clock else time.time_ns()
        if self.clock:
            self.clock.publish(Clock(clock=to_stamp(self.time)))
        if sensor:
            message = odometry(self.plant.measure() if measurement is None else measurement)
            message.header.stamp = to_stamp(self.time)
            self.odom.publish(message)
        command = self.policy()
        for thruster, value in zip(self.thrusters, command):
            thruster.publish(Float64(data=float(value)))
        self.plant.step(command, self.dt)
        self.system.spin(0)
        while time.monotonic() < end:
            self.system.spin(max(0, end - time.monotonic()))

    def until(self, condition):
        return self.system.until(condition, self.step)

    def steps(self, count):
        """Drive until so many more samples have come."""
        wanted = len(self.samples) + count
        self.until(lambda: len(self.samples) >= wanted)

    def fresh_reply(self, **fields):
        """Drive until the service predicts from the newest sample; return that reply."""

        def reply():
            found = self.system.predict(np.zeros((5, 2)), **fields)
            return found.success and from_stamp(found.stamp) >= self.time - 2e9 * self.dt and found

        return self.until(reply)
