"""Position error of two real boats, fitted on one day and tested on another, both ways round.

DKND_DATA=path/to/logs python -m benchmarks.lakes
"""

import warnings

import numpy as np

import dknd_ros
from benchmarks import common, outdoors
from benchmarks.unseen_logs import BOATS
from benchmarks.voyages import Voyage


def row(voyage):
    """Each model's RMS distance (m) over the test runs, and the share inside our bounds."""
    posed = dknd_ros.fit(voyage.train, voyage.dt, pose=[3, 4, 5], twist=[0, 1, 2])
    plain = dknd_ros.fit([(y[:, :3], u) for y, u in voyage.train], voyage.dt)
    bare = dknd_ros.fit([(y[:, 3:], u) for y, u in voyage.train], voyage.dt, pose=[0, 1, 2])
    alone = [outdoors.scores(bare, (y[:, 3:], u), voyage.horizon)[0] for y, u in voyage.test]
    ours, inside = zip(*(outdoors.scores(posed, run, voyage.horizon) for run in voyage.test))
    integrated = [outdoors.integrated(plain, run, voyage.horizon) for run in voyage.test]
    errors = np.column_stack([ours, alone, integrated, outdoors.peers(voyage)])
    return [*np.sqrt(np.mean(errors**2, 0)), np.mean(inside)]


def main():
    args = common.parser(__doc__).parse_args()
    common.one_thread()
    warnings.simplefilter("ignore")
    rows = []
    for name, (make, neutral) in list(BOATS.items())[: 1 if args.quick else None]:
        try:
            case = make()
        except FileNotFoundError as error:
            print(f"Leaving out {name}: {error}.")
            continue
        days = [[(y, u - neutral) for y, u, *_ in runs] for runs in (case.train, case.test)]
        for first in (0, 1):
            voyage = Voyage(case.dt, "twin", days[first], days[1 - first])
            rows.append([name, first + 1, *row(voyage)])
    names = ["dknd_ros", "pose alone", "without its pose", "textbook", "0.3.0", "inside bounds"]
    common.table(["boat", "fitted on day", *names], rows)


if __name__ == "__main__":
    main()
