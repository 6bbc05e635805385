"""Eight simulated hours through the real nodes: memory, refit time and failed calls.

python -m benchmarks.soak
"""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks import common
from benchmarks.live import BOAT, LiveBoat, System, children

DT = 0.25  # s


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--hours", type=float, default=8)
    args = parser.parse_args()
    common.hardware()
    steps = round((0.1 if args.quick else args.hours) * 3600 / DT / 8)
    with tempfile.TemporaryDirectory() as folder, System(Path(folder)) as system:
        system.start("recorder", **BOAT | {"dt": DT}, buffer_size=4000)
        system.start("learner", refit_period=600.0, buffer_size=4000)
        # At several hundred times real time, 5 steps of staleness would be a millisecond or two.
        system.start("predictor", max_sample_age=60.0)
        boat = LiveBoat(system, dt=DT)
        boat.fresh_reply()
        boat.pace, rows = 0, []
        for part in range(1, 9):
            calls = failures = 0
            fits = set()
            for _ in range(steps // 10):
                for _ in range(10):
                    boat.step()
                # The robot waits for the recorder, which sets the pace.
                system.until(lambda: boat.time / 1e9 - boat.samples[-1].stamp.sec < 30 * DT)
                calls += 1
                failures += not system.predict(np.zeros((20, 2)), with_jacobian=True).success
                fits.add(float(system.health["learner"].get("last fit [s]", 0)))
                for kept in (boat.samples, boat.statuses, boat.models):
                    del kept[:-1]
            pids = [process.pid for process in system.processes.values()]
            memory = [common.megabytes(pid) for pid in pids]
            # Its present size says only whether a fit is running.
            memory += [common.megabytes(pid, "VmHWM") for pid in children(pids[1])]
            rows.append(
                [
                    part * steps * DT / 3600,
                    *memory,
                    float(np.median(list(fits))),
                    calls,
                    failures,
                    boat.version,
                ]
            )
            print(rows[-1], flush=True)
        alarms = system.log("learner").count("the robot has changed:")
    header = ["hours", "recorder [MB]", "learner", "predictor", "fits' peak", "median refit [s]"]
    common.table([*header, "calls", "failed", "model version"], rows)
    table = np.array(rows)
    growth = table[-2:, 1:6].mean(0) / table[1:3, 1:6].mean(0)
    common.verdict(
        f"flat memory, last quarter ÷ second and third eighths: {growth[:4].round(2)}",
        growth[:4].max() < 1.1,
    )
    common.verdict(f"flat refit time: {growth[4]:.2f}", growth[4] < 1.5)
    common.verdict(
        f"no failed call in {table[:, 6].sum():.0f}; {alarms} false alarms", not table[:, 7].any()
    )


if __name__ == "__main__":
    main()
