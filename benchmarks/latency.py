"""Round trips of `dknd/predict` beside a bare rclpy service with a reply of the same size.

python -m benchmarks.latency
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import rclpy
from dknd_interfaces.srv import Predict
from rclpy.executors import SingleThreadedExecutor

import dknd_ros
from benchmarks import common
from benchmarks.cases import boat_run
from benchmarks.live import BOAT, LiveBoat, System
from benchmarks.rollouts import PLANS, STEPS, outdoor_boat
from dknd_ros.nodes.messages import doubles
from dknd_ros.nodes.simulator import odometry
from dknd_ros.sim.vessels import Catamaran
from dknd_ros.sim.weather import Weather

BARE = [sys.executable, "-c", "from benchmarks.latency import bare_service as s; s()"]


def bare_service():
    sizes = {"states": 60, "jacobian": 2400, "error_bounds": 60, "novelty": 1}
    small = Predict.Response(success=True, **{k: doubles(np.ones(n)) for k, n in sizes.items()})
    large = Predict.Response(success=True, states=doubles(np.ones((PLANS, STEPS, 6))))
    rclpy.init()
    node = rclpy.create_node("bare")
    node.create_service(Predict, "bare", lambda request, _: large if request.rollouts else small)
    rclpy.spin(node)


class Caller:
    """A node with nothing but two clients, so that it adds little of its own to a round trip."""

    def __init__(self, system):
        self.failures, self.versions = 0, set()
        context = system.node.context
        node = rclpy.create_node("caller", context=context, start_parameter_services=False)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(node)
        self._clients = {
            name: node.create_client(Predict, name) for name in ("bare", "dknd/predict")
        }
        system.until(lambda: all(client.service_is_ready() for client in self._clients.values()))

    def milliseconds(self, name, request):
        start = time.perf_counter()
        future = self._clients[name].call_async(request)
        while not future.done():
            self._executor.spin_once()
        elapsed = 1000 * (time.perf_counter() - start)
        self.failures += not future.result().success
        self.versions.add(future.result().model_version)
        return elapsed


def fast_topics(system, seconds):
    """The share of three 1 kHz topics' messages that a recorder takes in, and of its samples."""
    system.start("recorder", "fast", **BOAT | {"dt": 0.01}, use_sim_time=False)
    boat = LiveBoat(system, "fast", clock=False)
    boat.steps(20)

    def counts():
        system.health.pop("fast/recorder", None)
        values = system.until(lambda: system.health["fast/recorder"])
        return sum(int(value) for key, value in values.items() if key.endswith("messages"))

    counts()
    before, samples, start = counts(), len(boat.samples), time.monotonic()
    message, thrust = odometry(np.zeros(6)), boat.thrusters[0].msg_type()
    for k in range(1000 * seconds):
        time.sleep(max(0, start + k / 1000 - time.monotonic()))
        boat.odom.publish(message)
        for thruster in boat.thrusters:
            thruster.publish(thrust)
        if k % 5 == 0:
            system.spin(0)
    elapsed = time.monotonic() - start
    counts()
    return (
        (counts() - before) / (3000 * seconds),
        (len(boat.samples) - samples) / (100 * elapsed),
        elapsed / seconds,
    )


def batches(rounds):
    """Median ms for the outdoor boat's batch: in Python, from a bare service and from ours."""
    model, (y, u) = outdoor_boat()
    plans = np.random.default_rng(0).uniform(-0.5, 1, (PLANS, STEPS, 2))
    fields = {"commands": doubles(plans), "rollouts": PLANS}
    whole, lean = Predict.Request(**fields), Predict.Request(**fields, states_only=True)
    with tempfile.TemporaryDirectory() as folder, System(Path(folder)) as system:
        model.save(Path(folder, "model"))
        system.run("bare", BARE)
        system.start("recorder", odometry="odom", commands=BOAT["commands"], dt=model.dt)
        system.start("predictor", model_path=Path(folder, "model"))
        boat, caller, times = LiveBoat(system, dt=model.dt), Caller(system), []
        boat.plant = Catamaran(weather=Weather.outdoors(1))
        boat.steps(model.history)
        for k in range(rounds):
            start = time.perf_counter()
            model.predict(y[k : k + 300], u[k : k + 299], plans)
            times.append([1000 * (time.perf_counter() - start), caller.milliseconds("bare", lean)])
            for request in (lean, whole):
                boat.step()
                times[-1].append(caller.milliseconds("dknd/predict", request))
    medians = np.median(times, 0).tolist()
    names = ["in Python", "bare service", "`states_only`", "with bounds and novelty"]
    common.table(
        ["1,000 plans of 56 steps", "median [ms]", "÷ the first two together"],
        [[name, ms, ms / sum(medians[:2])] for name, ms in zip(names, medians)],
    )
    print(f"\n{caller.failures} calls failed.")


def main():
    quick = common.parser(__doc__).parse_args().quick
    common.one_thread()
    common.hardware()
    y, u, _ = boat_run(0, 3000)
    random = np.random.default_rng(0)
    one = Predict.Request(commands=doubles(random.uniform(0, 0.8, (20, 2))), with_jacobian=True)
    past = {"past_states": doubles(y[:20]), "past_commands": doubles(u[:19])}
    requests = {
        "bare service": ("bare", one),
        "20 steps with Jacobian": ("dknd/predict", one),
        "the same, `states_only`": (
            "dknd/predict",
            Predict.Request(commands=one.commands, with_jacobian=True, states_only=True),
        ),
        "the same from a past of its own": (
            "dknd/predict",
            Predict.Request(commands=one.commands, with_jacobian=True, **past),
        ),
        "20 steps": ("dknd/predict", Predict.Request(commands=one.commands)),
    }
    with tempfile.TemporaryDirectory() as folder, System(Path(folder)) as system:
        dknd_ros.fit([(y, u)], 0.1).save(Path(folder, "model"))
        system.run("bare", BARE)
        system.start("recorder", **BOAT)
        predictor = system.start("predictor", model_path=Path(folder, "model"))
        system.start("learner", refit_period=0.01)
        boat, caller = LiveBoat(system, pace=0.01), Caller(system)
        boat.fresh_reply()
        system.trigger("pause")

        def measure(requests, rounds, each_round=lambda: None):
            """A new sample comes before each round, as it does for a controller."""
            times = {name: [] for name in requests}
            for _ in range(rounds // 10 if quick else rounds):
                each_round()
                boat.step()
                for name in random.permutation(list(requests)):  # the first pays for cold caches
                    times[name].append(caller.milliseconds(*requests[name]))
            return {
                name: np.percentile(values, [50, 99]).tolist() for name, values in times.items()
            }

        idle = measure(requests, 1500)
        system.trigger("resume")
        boat.steps(300)
        busy = []

        def keep_fitting():
            busy.append(bool(system.health["learner"].get("fitting")))
            if len(busy) % 10 == 0:
                system.trigger("refit")

        fitting = measure(requests, 1500, keep_fitting)
        memory = common.megabytes(predictor.pid, "VmHWM")
        for name in ("learner", "recorder", "predictor"):
            system.kill(name, 15)
        heard, sampled, pace = fast_topics(system, 1 if quick else 10)

    bare = idle["bare service"][0]
    common.table(
        ["request", "median [ms]", "p99", "median while fitting", "p99", "median ÷ bare"],
        [[name, *values, *fitting[name], values[0] / bare] for name, values in idle.items()],
    )
    print(
        f"\nIt was fitting {np.mean(busy):.0%} of that time. {caller.failures} calls failed, over "
        f"{len(caller.versions)} model versions. The predictor's peak memory was {memory:.0f} MB.\n"
        f"Of three topics at {1000 / pace:.0f} Hz the recorder took in {heard:.1%} of messages, "
        f"and gave {sampled:.1%} of the samples."
    )
    batches(5 if quick else 100)


if __name__ == "__main__":
    main()
