"""Prediction error over 1 to 20 steps on unseen runs, beside the peers', and an ablation.

DKND_DATA=path/to/logs python -m benchmarks.peers
"""

import warnings

import numpy as np

from benchmarks import cases, common, peer_models
from dknd_ros.learning.fit import fit_model

ABLATIONS = {
    "no multi-step loss": {"horizon": 1},
    "no network": {"nonlinear": False},
    "no noise term": {"noise_term": False},
}


def peers(case, quick):
    """Each peer's error and fit time. pykoop gets the setting that is best on the test runs."""
    windows = case.windows()

    def measure(method, *settings):
        predict, seconds = common.timed(peer_models.prepared, method, case, *settings)
        return case.error(predict(*windows[:3]), windows[4]), seconds

    settings = peer_models.PYKOOP_SETTINGS[: 2 if quick else None]
    return {
        "DMDc": measure(peer_models.dmdc),
        "ARX": measure(peer_models.arx),
        "pykoop": min(measure(peer_models.pykoop, *setting) for setting in settings),
        "SUBNET": measure(peer_models.subnet, 20 if quick else 3000),
    }


def ours(case, seed):
    past, between, plans, measured, target = case.windows()
    model, seconds = common.timed(fit_model, case.train, case.dt, case.angles, seed=seed)
    predicted, lifted = case.forecasts(model)
    questions, misses = (
        list(zip(past, between, plans)),
        np.abs(case.difference(predicted, measured)),
    )
    inside = misses <= [model.plan_bounds(*question) for question in questions]
    novel = np.array([model.novelty(*question) for question in questions]) > 1
    alone = np.array([model.predict(y[-1:], [], plan) for y, plan in zip(past, plans)])
    result = {
        "error": case.error(predicted, target),
        "seconds": seconds,
        "lifted": case.error(lifted, target),
        "coverage": inside.mean(),
        "novel": novel.mean(),
        "no history": case.error(alone, target),
    }
    for name, switch in ABLATIONS.items():
        result[name] = case.model_error(
            fit_model(case.train, case.dt, case.angles, seed=seed, **switch)
        )
    return result


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--seed", type=int, default=1, help="the defaults were developed on 0")
    args = parser.parse_args()
    common.one_thread()
    common.hardware()
    warnings.simplefilter("ignore")
    chosen = {"2D system": cases.SIMULATED["2D system"]} if args.quick else cases.available()
    results = {}
    for name, make in chosen.items():
        case = make(args.seed)
        results[name] = ours(case, args.seed), peers(case, args.quick)
        print(name, results[name], flush=True)

    rows, ratios, lifted = [], {}, {}
    for name, (own, theirs) in results.items():
        ratios[name] = own["error"] / min(error for error, _ in theirs.values())
        lifted[name] = own["lifted"] / theirs["ARX"][0]
        pairs = [(own["error"], own["seconds"]), *theirs.values()]
        rows.append([name, *(f"{e:.3f} ({s:.1f} s)" for e, s in pairs), f"{ratios[name]:.2f}"])
    common.table(["case", "dknd_ros", *theirs, "÷ best peer"], rows)
    columns = ["no history", *ABLATIONS]
    changes = np.array([[own[c] / own["error"] for c in columns] for own, _ in results.values()])
    rows = [
        [name, *(f"{x:.2f}" for x in (lifted[name], own["coverage"], own["novel"], *change))]
        for (name, (own, _)), change in zip(results.items(), changes)
    ]
    rows.append(["geometric mean", "", "", "", *(f"{geometric_mean(c):.2f}" for c in changes.T)])
    common.table(["case", "lifted ÷ ARX", "inside bounds", "novel", *columns], rows)
    mean = geometric_mean(list(ratios.values()))
    common.verdict(f"geometric mean of the ratios at most 0.9: {mean:.2f}", mean <= 0.9)
    for claim, values in (("no case above 1.1", ratios), ("lifted at most 1.1 of ARX", lifted)):
        above = [name for name, value in values.items() if value > 1.1]
        common.verdict(f"{claim}: {max(values.values()):.2f} {above or ''}", not above)
    outside = [name for name, (own, _) in results.items() if not 0.85 <= own["coverage"] <= 0.95]
    common.verdict(f"coverage of 85 to 95 % {outside or ''}", not outside)


if __name__ == "__main__":
    main()
