"""The set-points of references.py, behind actuators with the flaws of real ones.

python -m benchmarks.flaws [--seeds 1] [--flaws backlash] [--machines reacher]
"""

import numpy as np

from benchmarks import common, references
from benchmarks.machines import MACHINES, UNSEEN
from benchmarks.peers import geometric_mean
from dknd_ros.data.readings import SECOND

# What acts, from the command, what acted before and the step. All are shares of the limit.
FLAWS = {
    "none": lambda u, acted, step: u,
    "dead zone": lambda u, acted, step: u - u.clip(-0.1, 0.1),
    "backlash": lambda u, acted, step: np.clip(acted, u - 0.05, u + 0.05),
    "square law": lambda u, acted, step: 2 * u * abs(u),
    "saturation": lambda u, acted, step: u.clip(-0.35, 0.35),
    "slow": lambda u, acted, step: np.clip(u, acted - 0.05, acted + 0.05),
    "a load comes": lambda u, acted, step: u - 0.1 * (step > 2 * references.LEARNING),
}
STABLE = ["reacher", "frigate", "pusher", "mountain car", "DSRV"]  # whose feedback bears them all


class Actuator:
    def __init__(self, flaw):
        self.flaw, self.acted, self.steps = FLAWS[flaw], 0.0, 0

    def __call__(self, shares):
        self.acted, self.steps = self.flaw(shares, self.acted, self.steps), self.steps + 1
        return self.acted


def trial(machine, flaw, seed, scored):
    """The three errors over the feedback's; the MPC's stops; and the alarms before the fault."""
    ours = references.Ours(machine, seed)
    errors = [references.run(machine, seed, by, scored, Actuator(flaw)) for by in (ours, None)]
    fault = (references.first_scored(machine) + scored) * machine.hold * machine.dt * SECOND
    alarms = sum(event.kind == "changed" and event.time < fault for event in ours.events)
    return [*np.divide(*errors), np.sum(np.diff(np.array(ours.steered, int)) < 0), alarms]


def main():
    parser = common.parser(__doc__)
    machines = MACHINES | UNSEEN
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--flaws", nargs="+", choices=FLAWS, default=list(FLAWS))
    parser.add_argument("--machines", nargs="+", choices=machines, default=STABLE)
    args = parser.parse_args()
    common.one_thread()
    some, rows = np.s_[: 1 if args.quick else None], []
    for flaw in args.flaws[some]:
        trials = []
        for name in args.machines[some]:
            for seed in range(21, 21 + args.seeds):
                trials.append(
                    trial(machines[name], flaw, seed, 1 if args.quick else references.SCORED)
                )
                print(flaw, name, seed, np.round(trials[-1], 2), flush=True)
        *errors, stops, alarms = np.array(trials).T
        rows.append(
            [flaw, *map(geometric_mean, errors), errors[0].max(), stops.sum(), alarms.sum()]
        )
    errors = ["error", "settled", "settled after the fault", "worst error"]
    common.table(["flaw", *errors, "stops", "alarms"], rows)


if __name__ == "__main__":
    main()
