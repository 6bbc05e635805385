"""CPU time of a fit on one core, as ratios within one run, on 3,000 samples of the boat.

python -m benchmarks.speed
"""

import multiprocessing
import resource
import time

from benchmarks import common, peer_models
from benchmarks.cases import Case, boat_run
from dknd_ros import fit


def cold_fit(samples):
    """CPU seconds, and the MB that the peak memory grew by, in a process that has done no fit."""
    common.one_thread()
    episodes = [boat_run(0, samples)[:2]]
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    _, seconds = common.timed(fit, episodes, 0.1)
    return seconds, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024


def main():
    quick = common.parser(__doc__).parse_args().quick
    size = 300 if quick else 3000
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        (small, small_memory), (large, large_memory) = pool.map(cold_fit, [size, 10 * size], 1)
    common.one_thread()
    common.hardware()
    y, u, _ = boat_run(0, size)
    case = Case(0.1, [(y, u)], [boat_run(1, 2000)])
    earlier = fit([(y[: -size // 10], u[: -size // 10])], 0.1)
    _, subnet = common.timed(peer_models.prepared, peer_models.subnet, case, 20 if quick else 3000)
    fits = {
        "cold": common.timed(fit, case.train, 0.1),
        "warm, after 10 % new data": common.timed(fit, case.train, 0.1, warm_start=earlier),
        "first usable (linear)": common.timed(fit, case.train, 0.1, time_budget=0),
    }
    cold, warm, first = (seconds for _, seconds in fits.values())
    start = time.monotonic()
    fits["half the cold time allowed"] = common.timed(fit, case.train, 0.1, time_budget=cold / 2)
    used = (time.monotonic() - start) / (cold / 2)
    rows = [[name, seconds, case.model_error(model)] for name, (model, seconds) in fits.items()]
    common.table(["fit", "CPU [s]", "error"], [*rows, ["SUBNET, 3,000 steps", subnet, ""]])
    for claim, ratio, limit in (
        ("cold ÷ SUBNET", cold / subnet, 1 / 5),
        ("warm ÷ cold", warm / cold, 1 / 4),
        ("first ÷ cold", first / cold, 1 / 20),
        ("time at ten times the data", large / small, 10),
        (
            f"memory at ten times the data, from {small_memory:.0f} MB",
            large_memory / small_memory,
            10,
        ),
        ("wall time ÷ time budget", used, 1),
    ):
        common.verdict(f"{claim}: {ratio:.3f}, at most {limit:.3g}", ratio <= limit)


if __name__ == "__main__":
    main()
