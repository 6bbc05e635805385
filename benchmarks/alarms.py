"""Real robots with a pose, through the online loop from no model: false alarms, and true ones.

DKND_DATA=path/to/logs python -m benchmarks.alarms
"""

import copy
import warnings

import numpy as np

from benchmarks import afloat, common, real_logs, unseen_logs, voyages
from dknd_ros.data.readings import SECOND
from dknd_ros.data.samples import Sample
from dknd_ros.online.events import State

MOST, GAP = 3000, 20  # samples of each robot, and those that pass between its runs
TRIAL, LEFT = 150, 0.6  # samples in which a weakening must be noticed, and what it leaves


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


def noticed(learner, coming):
    """Whether a copy raises an alarm if the first command must grow for the same motion."""
    twin = copy.deepcopy(learner)
    for sample in coming:
        twin.add(sample._replace(command=np.r_[sample.command[0] / LEFT, sample.command[1:]]))
        if twin.suspect:
            return True
    return False


def row(dt, runs, most):
    """Its seconds, the alarms, the share of degraded replies, the controller's stops, and how many
    weakenings were noticed. Those that meet a false alarm do not count."""
    names = [f"actuator_{j}:data" for j in range(runs[0][1].shape[1])]
    ours = afloat.Ours(0, dt, commands=names, fence_radius=0.0)
    learner, control, states, trials = ours.learner, ours.control, [], {}
    log = list(samples(dt, runs))[:most]
    for k, sample in enumerate(log):
        coming, due = log[k : k + TRIAL], k >= max(trials, default=0) + TRIAL
        whole = len(coming) == TRIAL and coming[-1].episode == sample.episode
        if due and whole and learner.state is State.TRUSTED:
            trials[k] = noticed(learner, coming)
        ours.learn(sample)
        control.model = learner.model
        control.observe(sample, sample.time / SECOND)
        states.append([learner.degraded, learner.suspect, control.trust.lost])
    degraded, *flags = np.transpose(states)
    alarms, stops = (int(np.sum(flag[1:] > flag[:-1])) for flag in flags)
    fair = [alarm for k, alarm in trials.items() if not degraded[k : k + TRIAL].any()]
    return [round(len(log) * dt), alarms, degraded.mean(), stops, f"{sum(fair)} of {len(fair)}"]


def main():
    args = common.parser(__doc__).parse_args()
    common.one_thread()
    warnings.simplefilter("ignore")
    rows = []
    for name, dt, runs in robots():
        rows.append([name, *row(dt, runs, 100 if args.quick else MOST)])
        print(rows[-1], flush=True)
    common.table(["robot", "for [s]", "alarms", "degraded", "stops", "weakenings noticed"], rows)


if __name__ == "__main__":
    main()
