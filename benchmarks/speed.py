"""CPU time and memory of fits on one core, as ratios within one run.

python -m benchmarks.speed
"""

import multiprocessing
import time

import numpy as np

from benchmarks import common, outdoors, peer_models, voyages
from benchmarks.cases import Case, boat_run
from dknd_ros import fit
from dknd_ros.parameters import NODES
from dknd_ros.sim.plant import drive
from dknd_ros.sim.vessels import Catamaran
from dknd_ros.sim.weather import Weather

POSE = {"pose": [3, 4, 5], "twist": [0, 1, 2]}


def afloat(seed, samples):
    boat = Catamaran(seed, Weather.outdoors(seed))
    return drive(boat, voyages.helm("catamaran", seed), samples, 0.1)[:2]


def alone(run, options):
    """A model, its CPU seconds and the peak MB, in a process that does nothing else."""
    model, seconds = common.timed(fit, [run], 0.1, **options)
    return model, seconds, common.megabytes("self", "VmHWM")


def long_logs(short, long):
    calm, rough = Case(0.1, [], [boat_run(1, 2000)]), afloat(1, 3000)
    robots = {
        "calm boat": (boat_run(0, long)[:2], {}, calm.model_error),
        "outdoor boat": (afloat(0, long), POSE, lambda m: outdoors.scores(m, rough, 60)[0]),
    }
    rows, full = [], NODES["learner"]["buffer_size"].default
    for name, ((y, u), options, error) in robots.items():
        for size in (short, long):
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                model, seconds, memory = pool.apply(alone, [(y[:size], u[:size]), options])
            rows.append([name, f"cold, {size:,} samples", seconds, memory, error(model)])
        buffer = [(y[-min(full, long) :], u[-min(full, long) :])]
        model, seconds = common.timed(fit, buffer, 0.1, warm_start=model, **options)
        rows.append([name, "warm, on a full buffer", seconds, "", error(model)])
    common.table(["robot", "fit", "CPU [s]", "peak [MB]", "error"], rows)


def five_minutes(size, steps):
    y, u, _ = boat_run(0, size)
    case = Case(0.1, [(y, u)], [boat_run(1, 2000)])
    earlier = fit([(y[: -size // 10], u[: -size // 10])], 0.1)
    _, subnet = common.timed(peer_models.prepared, peer_models.subnet, case, steps)
    fits = {
        "cold": common.timed(fit, case.train, 0.1),
        "warm, after 10 % new data": common.timed(fit, case.train, 0.1, warm_start=earlier),
        "first usable (linear)": common.timed(fit, case.train, 0.1, time_budget=0),
    }
    allowed, start = fits["cold"][1] / 2, time.monotonic()
    fits["half the cold time allowed"] = common.timed(fit, case.train, 0.1, time_budget=allowed)
    used = (time.monotonic() - start) / allowed
    rows = [[name, t, t / subnet, case.model_error(model)] for name, (model, t) in fits.items()]
    common.table(["fit", "CPU [s]", "÷ SUBNET", "error"], [*rows, ["SUBNET", subnet, 1, ""]])
    print(f"\nThe last fit took {np.round(used, 2)} of its time budget.")


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--only", choices=["short", "long"])
    args = parser.parse_args()
    common.one_thread()
    common.hardware()
    if args.only != "long":
        five_minutes(*((300, 20) if args.quick else (3000, 3000)))
    if args.only != "short":
        long_logs(*((300, 1000) if args.quick else (3000, 360_000)))


if __name__ == "__main__":
    main()
