"""Position error of real wheeled robots with a pose, beside release 0.3.0's integrated twist.

DKND_DATA=path/to/logs python -m benchmarks.wheels
"""

import warnings

import dknd_ros
from benchmarks import common, outdoors, real_logs, released, unseen_logs
from benchmarks.cases import HORIZON


def row(case):
    y, u, _ = max(case.test, key=lambda run: len(run[0]))
    model = dknd_ros.fit(case.train, case.dt, pose=[3, 4, 5], twist=[0, 1, 2])
    bare = dknd_ros.fit([(y[:, 3:], u) for y, u in case.train], case.dt, pose=[0, 1, 2])
    old = released.fit([(y[:, :3], u) for y, u in case.train], case.dt)
    error, inside = outdoors.scores(model, (y, u), HORIZON)
    alone, _ = outdoors.scores(bare, (y[:, 3:], u), HORIZON)
    return [HORIZON * case.dt, error, alone, outdoors.integrated(old, (y, u), HORIZON), inside]


def main():
    args = common.parser(__doc__).parse_args()
    common.one_thread()
    warnings.simplefilter("ignore")
    rows, robots = [], real_logs.WHEELED | unseen_logs.WHEELED
    for name, make in list(robots.items())[: 1 if args.quick else None]:
        try:
            rows.append([name, *row(make())])
        except FileNotFoundError as error:
            print(f"Leaving out {name}: {error}.")
    common.table(["robot", "after [s]", "dknd_ros", "pose alone", "0.3.0", "inside bounds"], rows)


if __name__ == "__main__":
    main()
