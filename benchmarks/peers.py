"""Prediction error over 1 to 20 steps on unseen runs, beside the peers'.

DKND_DATA=path/to/logs python -m benchmarks.peers [--keep FILE.json]
"""

import json
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks import cases, common, peer_models, real_logs
from benchmarks.unseen_logs import UNSEEN
from dknd_ros.learning.fit import fit_model

REAL = real_logs.REAL | UNSEEN


def all_cases(seed):
    for name, make in REAL.items():
        try:
            yield name, make()
        except FileNotFoundError as error:
            print(f"Leaving out {name}: {error}.")
    for name, make in cases.SIMULATED.items():
        yield name, make(seed)


def peers(case, quick=False):
    """Each peer's error. Those with settings get the one that is best on the test runs."""
    windows = case.windows()

    def error(method, *settings):
        return case.error(peer_models.prepared(method, case, *settings)(*windows[:3]), windows[4])

    settings = peer_models.PYKOOP_SETTINGS
    errors = {
        "last state": error(peer_models.last_state),
        "DMDc": error(peer_models.dmdc),
        "ARX": error(peer_models.arx),
        "recursive ARX": min(error(peer_models.recursive_arx, f) for f in peer_models.FORGETTING),
        "pykoop": min(error(peer_models.pykoop, *s) for s in settings[: 2 if quick else None]),
    }
    if not case.unstable:  # there it scores by reading the controller; see feedback.py
        errors["SUBNET"] = error(peer_models.subnet, 20 if quick else 3000)
    return errors


def ours(case, model):
    """The error, and the share of measurements inside the bounds: of all plans, and the bold."""
    *_, measured, target = case.windows()
    predicted, bounds = case.forecasts(model)
    inside = np.abs(case.difference(predicted, measured)) <= bounds
    return case.error(predicted, target), float(inside.mean()), float(inside[case.bold()].mean())


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(list(values)))))


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--seed", type=int, default=1, help="the defaults were developed on 0")
    parser.add_argument("--keep", type=Path, help="a file that keeps the peers' errors")
    args = parser.parse_args()
    common.one_thread()
    common.hardware()
    warnings.simplefilter("ignore")
    kept = json.loads(args.keep.read_text()) if args.keep and args.keep.exists() else {}
    quick = [("2D system", cases.SIMULATED["2D system"](args.seed))]
    rows, robots, simulated = [], defaultdict(list), []
    for name, case in quick if args.quick else all_cases(args.seed):
        key = name if name in REAL else f"{name} {args.seed}"  # which makes a simulated case's data
        theirs = kept[key] = kept.get(key) or peers(case, args.quick)
        if args.keep:
            args.keep.write_text(json.dumps(kept))
        model = fit_model(case.train, case.dt, case.angles, seed=args.seed)
        error, *inside = ours(case, model)
        ratio = error / min(theirs.values())
        (robots[name.split(",")[0]] if name in REAL else simulated).append(ratio)
        cells = [*theirs.values(), "-"][:6] + [f"{x:.2f}" for x in (ratio, *inside)]
        rows.append([name, error, case.lifted_error(model.unmixed), *cells])
        print(rows[-1], flush=True)
    names = ["last state", "DMDc", "ARX", "recursive ARX", "pykoop", "SUBNET"]
    last = ["÷ best peer", "inside bounds", "of bold plans"]
    common.table(["case", "dknd_ros", "its A, B, C", *names, *last], rows)
    each = {robot: geometric_mean(ratios) for robot, ratios in robots.items()}
    kinds = {"real robots": each, "those set aside": real_logs.SET_ASIDE, "those unseen": UNSEEN}
    groups = {kind: [each[r] for r in each if r in some] for kind, some in kinds.items()}
    groups["simulated"] = simulated
    common.table(
        ["÷ best peer", "geometric mean", "worst"],
        [[name, geometric_mean(ratios), max(ratios)] for name, ratios in groups.items() if ratios],
    )


if __name__ == "__main__":
    main()
