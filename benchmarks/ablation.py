"""Prediction and control without each part of the method in turn, as multiples of the whole's.

DKND_DATA=path/to/logs python -m benchmarks.ablation [--parts Huber] [--keep FILE.json]

It needs what references.py needs. The robots that are set aside or unseen have no say.
"""

import json
import warnings
from pathlib import Path

import numpy as np

from benchmarks import cases, common, real_logs, references
from benchmarks.loop import Run
from benchmarks.machines import MACHINES
from benchmarks.peers import all_cases, geometric_mean
from benchmarks.unseen_logs import UNSEEN
from dknd_ros.learning.fit import fit_model
from dknd_ros.learning.multistep.networks import Trainer

FIT, MODEL = "dknd_ros.learning.multistep", "dknd_ros.model"
FINISH = Trainer._finish
CHANCE = "nothing, on another seed"
# What to put in place of what, to switch each part off.
PARTS = {
    CHANCE: {},
    "despiking": {"dknd_ros.learning.prepare.despiked": lambda episodes, *_: episodes},
    "favouring unusual motion": {"dknd_ros.scoring.series.leverage": lambda x: np.ones(len(x))},
    "penalties by evidence": {f"{FIT}.relevance.MOST_WORK": 0},
    "hidden states": {f"{FIT}.networks.HIDDEN": (0,)},
    "the drifting start": {f"{FIT}.subspace.Subspace.drifting": lambda self: self.start(0)},
    "dead time": {f"{FIT}.deadtime.estimate": lambda *_: 0},
    "Huber": {f"{FIT}.descent.HUBER": 1e6},
    "the sparse prior": {f"{FIT}.networks.SPARSE_FROM": np.inf},
    "the last steps": {f"{FIT}.networks.Trainer._finish": lambda *a: FINISH(*a[:-1], 0)},
    "features in z": {f"{FIT}.fit.WORTHWHILE": 0},
    "offsets": {f"{FIT}.lifted.OFFSETS": (0.0,)},
    "the blend": {f"{FIT}.fit._blend": lambda errors, *_: np.ones(errors.shape[2])},
    "the discount when unstable": {f"{MODEL}.linear.Linear.trust": 1.0},
    "adapting networks": {f"{MODEL}.recent.SHARED": np.inf},
    "ARX": {f"{MODEL}.recent.GROWTH": (-np.inf, 1)},
    "likeness": {f"{MODEL}.recent.UNLIKE": 0},
    "discounting knocks": {f"{MODEL}.recent.SHOCK": np.inf},
    "the whole recent past": {f"{MODEL}.body.SHORTEST": np.inf},
}
STEERED = ("pole", "double pole", "reacher", "pendulum", "DSRV", "frigate")


def predictions(named, seed):
    real, lifted, simulated = {}, {}, {}
    for name, case in named:
        model = fit_model(case.train, case.dt, case.angles, seed=seed)
        if name in cases.SIMULATED:
            simulated[name] = case.model_error(model)
        else:
            real[name], lifted[name] = case.model_error(model), case.lifted_error(model.unmixed)
    return {"real logs": real, "their A, B, C": lifted, "simulated": simulated}


def control(seed):
    """The settled errors of loops that start from no model. The seed leaves their tasks alone."""
    errors = {}
    for robot, ends, seconds in (("boat", (100, 160), 40), ("cartpole", range(40, 161, 10), 2)):
        run = Run(robot, seed).until(100)
        run.plant.break_down()
        run.until(160)
        each = np.array([run.rms(end - seconds, end)[int(robot == "boat")] for end in ends])
        sound = np.array(ends) <= 100
        errors[robot], errors[f"{robot}, faulty"] = each[sound].mean(), each[~sound].mean()
    for name in STEERED:
        ours = references.Ours(MACHINES[name], seed)
        errors[name] = min(references.run(MACHINES[name], 1, ours, 3)[1], references.FALLEN)
    return {"control": errors}


def cell(without, whole):
    """The geometric mean of the ratios, and the worst of them."""
    ratios = {name: without[name] / whole[name] for name in whole}
    worst = max(ratios, key=ratios.get)
    return f"{geometric_mean(ratios.values()):.2f} ({worst}: {ratios[worst]:.3g})"


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS), metavar="PART")
    parser.add_argument("--keep", type=Path, help="a file that keeps what is done")
    args = parser.parse_args()
    common.one_thread()
    warnings.simplefilter("ignore")
    kept = json.loads(args.keep.read_text()) if args.keep and args.keep.exists() else {}
    held = (*real_logs.SET_ASIDE, *UNSEEN)
    quick = [("2D system", cases.SIMULATED["2D system"](1))]
    named = quick if args.quick else [c for c in all_cases(1) if c[0].split(",")[0] not in held]
    for part in ("nothing", *args.parts):
        if part not in kept:
            with common.replaced(PARTS.get(part, {})):
                seed = 2 if part == CHANCE else 1
                kept[part] = predictions(named, seed) | ({} if args.quick else control(seed))
            print(part, kept[part], flush=True)
            if args.keep:
                args.keep.write_text(json.dumps(kept))
    whole = {kind: errors for kind, errors in kept["nothing"].items() if errors}
    rows = [[part, *(cell(kept[part][k], whole[k]) for k in whole)] for part in args.parts]
    common.table(["without", *whole], rows)


if __name__ == "__main__":
    main()
