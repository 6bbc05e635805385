"""Closed-loop control with sensor noise, in lock step: a fault, an hour without one, a cartpole.

python -m benchmarks.control [--parts boat hour cartpole]
"""

import copy

import numpy as np

from benchmarks import common
from benchmarks.cases import Case, boat_run
from benchmarks.loop import Rls, Run, TrueModel


def boat(seeds, fault=150, settle=60):
    rows = []
    for seed in seeds:
        ours = Run("boat", seed)
        ours.listeners.append(Rls(3, 2))
        ours.until(fault - 90)
        rivals = {"rls": copy.deepcopy(ours), "true": copy.deepcopy(ours)}
        rivals["rls"].rival, rivals["true"].rival = rivals["rls"].listeners[0], TrueModel(ours.dt)
        runs = {"ours": ours, "frozen": copy.deepcopy(ours.until(fault)), **rivals}
        row = {}
        for name, run in runs.items():
            run.learning = name == "ours"
            run.until(fault).plant.break_down()
            run.until(fault + settle + 60)
            for when, start in (("before", fault - 60), ("after", fault + settle)):
                row[name, when] = run.rms(start, start + 60)
        alarms = np.array(ours.times("changed"))
        row["noticed"] = min(alarms[alarms >= fault] - fault, default=np.inf)
        fits = np.array(ours.times("accepted")) - fault
        row["learned"] = min(fits[fits > row["noticed"]], default=np.inf)
        row["course"] = [ours.rms(fault + a, fault + b)[1] for a, b in ((0, 15), (15, 30))]
        row["false"] = int(np.sum(alarms < fault))
        rows.append(row)
        print(f"seed {seed}: {row}", flush=True)

    def column(key):
        return np.array([row[key] for row in rows])

    common.table(
        ["MPC on", "off the path before [m]", "after [m]", "velocity error before", "after"],
        [
            [
                label,
                *(
                    float(column((name, when))[:, i].mean())
                    for i in (0, 1)
                    for when in ("before", "after")
                ),
            ]
            for name, label in (
                ("ours", "dknd_ros"),
                ("frozen", "the same model, frozen at the fault"),
                ("rls", "recursive least squares"),
                ("true", "the true model and state"),
            )
        ],
    )
    noticed, after = column("noticed"), column(("ours", "after"))
    common.verdict(
        f"noticed within 10 s: {noticed.mean():.1f} s on average, {noticed.max():.1f} s at worst; "
        f"{column('false').sum()} alarms before the fault",
        noticed.max() <= 10,
    )
    learned, (soon, later) = column("learned"), column("course").mean(0)
    print(
        f"- a new model after {learned.mean():.1f} s, {learned.max():.1f} s at worst; velocity "
        f"error {soon:.3f} m/s over the first 15 s, and {later:.3f} over the next"
    )
    for claim, other, limit in (
        ("at most 1.25 times the error before", column(("ours", "before")), 1.25),
        ("at most a third of the frozen model's", column(("frozen", "after")), 1 / 3),
    ):
        for i, metric in enumerate(("distance", "velocity")):
            mean, worst = after[:, i].mean() / other[:, i].mean(), (after / other)[:, i].max()
            common.verdict(f"{metric} {claim}: {mean:.2f}, worst seed {worst:.2f}", mean <= limit)


def hour(seeds, minutes=60):
    """Models are scored against the truth on random commands, far wider than the mission's."""
    case = Case(0.1, [], [boat_run(1000 + k, 1000) for k in range(3)])
    rows = []
    for seed in seeds:
        run = Run("boat", seed).until(60 * min(5, minutes / 2))
        early, run.learner.schedule.period = (
            run.learner.model,
            300,
        )  # which keeps the benchmark short
        late = run.until(60 * minutes).learner.model
        errors = [case.model_error(model) for model in (early, late)]
        rows.append([seed, len(run.times("changed")), *errors, late.version])
        print(rows[-1], flush=True)
    common.table(["seed", "false alarms", "error at 5 min", "at the end", "last version"], rows)
    _, alarms, early, late, _ = np.array(rows).T
    common.verdict(f"at most one false alarm an hour: {alarms.max():.0f}", alarms.max() <= 1)
    common.verdict(
        f"the last model is no worse: {late.mean() / early.mean():.2f} times the error, "
        f"worst seed {(late / early).max():.2f}",
        late.mean() <= early.mean(),
    )


def cartpole(seeds, change=150):
    rows = []
    for seed in seeds:
        run = Run("cartpole", seed).until(change)
        run.plant.break_down()
        run.until(change + 60)
        first, fault = int(np.argmax(run.steered)), round(change / run.dt)
        angle = np.abs(np.array(run.states)[:, 2])
        # The last two seconds before each next step.
        settled = [run.rms(t - 2, t)[0] for t in range(30, change + 1, 10)]
        share = float(np.mean(run.steered[first:]))
        rows.append(
            [
                seed,
                first * run.dt,
                share,
                angle[first:fault].max(),
                max(settled),
                angle[fault:].max(),
                min((t - change for t in run.times("changed")), default=np.inf),
            ]
        )
    header = ["seed", "takes over at [s]", "share steered", "largest angle [rad]"]
    common.table(
        [*header, "settled error [m]", "largest angle, long pole", "noticed after [s]"], rows
    )
    _, takeover, share, angle, settled, longer, _ = np.array(rows).T
    common.verdict(
        f"takes over within 30 s: {takeover.max():.1f}", takeover.max() <= 30 < 31 * share.min()
    )
    common.verdict(f"keeps the pole up: {angle.max():.2f} rad", angle.max() < 0.5)
    common.verdict(f"follows steps to within 0.1 m: {settled.max():.3f}", settled.max() < 0.1)
    common.verdict(f"keeps the longer pole up: {longer.max():.2f} rad", longer.max() < 0.5)


def main():
    parts = {"boat": boat, "hour": hour, "cartpole": cartpole}
    parser = common.parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--seeds", type=int, default=10)
    args = parser.parse_args()
    common.one_thread()
    common.hardware()
    quick = {"boat": {"settle": 10}, "hour": {"minutes": 2}, "cartpole": {"change": 40}}
    for name in args.parts:
        parts[name](range(1), **quick[name]) if args.quick else parts[name](range(args.seeds))


if __name__ == "__main__":
    main()
