"""Real robots without a pose, watched with no refit: false alarms, and made-up weakenings.

DKND_DATA=path/to/logs python -m benchmarks.watching
"""

import copy
import itertools
import warnings

import numpy as np

from benchmarks import common, peers, real_logs
from benchmarks.alarms import LEFT, TRIAL, samples
from dknd_ros.learning.fit import fit_model
from dknd_ros.online.watch import Watch

SHORTEST, MOST = 4.0, 12  # s of a stretch, if that is more than TRIAL; stretches of each log
WARMING = 300  # samples of the training data that show what is usual
ONLINE = "dknd_ros.online"
RULES = {
    "nothing": {},
    "the test of weak commands": {f"{ONLINE}.check.EXPLAINED": np.inf},
    "novelty's excuse": {f"{ONLINE}.hindsight.EXCUSE": 0},
    "the usual error": {f"{ONLINE}.watch.Watch.normal": 1.25},
}


def alarmed(watch, model, stretch, gains=1.0):
    for sample in stretch:
        watch.add(sample._replace(command=sample.command / gains), model, False, False)
        if watch.alarm:
            watch.reset()
            return True
    return False


def counts(case, model):
    """Its stretches, those that raise an alarm as they are, and the others that do if weakened."""
    (y, u), size = case.train[-1], max(TRIAL, round(SHORTEST / case.dt))
    log = samples(case.dt, [(y[-WARMING:], u[-WARMING:]), *(run[:2] for run in case.test)])
    warming, *runs = ([*run] for _, run in itertools.groupby(log, lambda sample: sample.episode))
    stretches = [run[at : at + size] for run in runs for at in range(0, len(run), size)]
    watch, found = Watch(case.dt), []
    alarmed(watch, model, warming)
    for stretch in stretches:
        twin, gains = copy.deepcopy(watch), np.ones(u.shape[1])
        false = alarmed(watch, model, stretch)
        if 3 * len(stretch) >= 2 * size:
            gains[len(found) % len(gains)] = LEFT
            found.append([1, false, not false and alarmed(twin, model, stretch, gains)])
        if len(found) == MOST:
            break
    return np.reshape(found, (-1, 3)).sum(0).astype(int)


def main():
    args = common.parser(__doc__).parse_args()
    common.one_thread()
    warnings.simplefilter("ignore")
    totals = {rule: np.zeros((2, 3), int) for rule in RULES}
    for name, case in itertools.islice(peers.all_cases(0), 1 if args.quick else None):
        if name not in peers.REAL:
            break
        model = fit_model(case.train, case.dt, case.angles)
        in_view = name in real_logs.REAL and name.split(",")[0] not in real_logs.SET_ASIDE
        for rule, changes in RULES.items():
            with common.replaced(changes):
                totals[rule][int(not in_view)] += (found := counts(case, model))
            print(name, "without", rule, found, flush=True)
    figures = ["stretches", "false alarms", "weakenings noticed"]
    header = ["without", *figures, *(f"{name} on the others" for name in figures)]
    common.table(header, [[rule, *total.ravel()] for rule, total in totals.items()])


if __name__ == "__main__":
    main()
