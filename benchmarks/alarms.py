"""Real robots with a pose, through the online loop from no model. Nothing is wrong with them.

DKND_DATA=path/to/logs python -m benchmarks.alarms
"""

import warnings

import numpy as np

from benchmarks import afloat, common, real_logs, unseen_logs, voyages
from dknd_ros.data.readings import SECOND
from dknd_ros.data.samples import Sample

MOST, GAP = 3000, 20  # samples of each robot, and those that pass between its runs


def robots():
    """Each one's name, its dt, and its runs in order."""
    wheeled = real_logs.WHEELED | unseen_logs.WHEELED
    cases = {name: (make, 0) for name, make in wheeled.items() if "second" not in name}
    cases = {"ship": (lambda: voyages.real_ship(2), 0)} | unseen_logs.BOATS | cases
    for name, (make, neutral) in cases.items():
        try:
            case = make()
        except FileNotFoundError as error:
            print(f"Leaving out {name}: {error}.")
            continue
        yield name, case.dt, [(y, u - neutral) for y, u, *_ in case.train + case.test]


def samples(dt, runs):
    first = 0
    for episode, (y, u) in enumerate(runs):
        for k, state in enumerate(y):
            yield Sample(
                first + k, episode, round((first + k) * dt * SECOND), state, u[max(k - 1, 0)]
            )
        first += len(y) + GAP


def row(dt, runs, most):
    """Its seconds, the alarms, the share of degraded replies, and the controller's stops."""
    names = [f"actuator_{j}:data" for j in range(runs[0][1].shape[1])]
    ours = afloat.Ours(0, dt, commands=names, fence_radius=0.0)
    learner, control, states = ours.learner, ours.control, []
    for sample, _ in zip(samples(dt, runs), range(most)):
        ours.learn(sample)
        control.model = learner.model
        control.observe(sample, sample.time / SECOND)
        states.append([learner.degraded, control.trust.lost])
    degraded, lost = np.transpose(states)
    alarms = sum(event.kind == "changed" for event in ours.events)
    return [round(len(states) * dt), alarms, degraded.mean(), int(np.sum(lost[1:] > lost[:-1]))]


def main():
    args = common.parser(__doc__).parse_args()
    common.one_thread()
    warnings.simplefilter("ignore")
    rows = []
    for name, dt, runs in robots():
        rows.append([name, *row(dt, runs, 100 if args.quick else MOST)])
        print(rows[-1], flush=True)
    common.table(["robot", "for [s]", "alarms", "degraded", "stops"], rows)


if __name__ == "__main__":
    main()
