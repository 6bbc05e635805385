"""Random faults on four robots, through the recorder's aligner and the online loop, with no ROS.

python -m benchmarks.campaign [--faults N] [--ablate N]

--ablate repeats some of the faults without each of the rules in RULES.
Each fault befalls a robot with a model of five minutes, on a day of its own, after 30 to 50 s of
sound driving: at random, or every third time by feedback. Fault k is the same in every run.
"""

import dataclasses
import sys
from collections import deque
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks import common
from dknd_ros.data.samples import since
from dknd_ros.learning.fit import fit_model
from dknd_ros.model.scaling import wrap
from dknd_ros.online.lockstep import LockStep
from dknd_ros.sim.weather import Weather

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
import field_day  # noqa: E402

ROBOTS = {
    "calm boat": (field_day.Troubled, field_day.CALM),
    "catamaran": (field_day.TroubledCatamaran, field_day.OUTDOORS),
    "monohull": (field_day.TroubledMonohull, field_day.OUTDOORS),
    "catamaran, pose alone": (field_day.TroubledCatamaran, field_day.POSE_ALONE),
}
AHEAD, EVERY = 10, 3.0  # steps that each trial prediction covers, and s between them
BAD = 3.0  # a prediction is bad at this many times what 90 % of the model's errors stayed below
CAUSES = ("is held", "is frozen", "spikes")  # as the learner words them
AFTER = 35  # s of driving after a fault
REFIT, LATENCY = 90.0, 5.0  # s between fits, and that each takes


def signal(day, random):
    return int(random.integers(len(day.columns)))


def spikes(day, random):
    day.spike(signal(day, random), random.choice([0.5, 2, 125]), random.choice([2, 3]))


def idle(day, random):
    day.idle()
    day.plant.breeze = 0.1 * np.exp(2j * np.pi * random.random())


def weather(day, random):
    if day.sampling.pose:
        day.shift_weather(Weather.outdoors(random.integers(10**6), random.uniform(0.5, 2)))


def clock(day, random):
    day.clock += round(random.choice([1.7e9, 3600, 0.35, -0.35, -1e8]) * 1e9)


def knock(day, random):
    day.plant.state[:3] += random.normal(0, 0.4, 3)


# In the first kind the data lies, in the second the robot really changes, and the rest is harmless.
LIES = {
    "tied up": lambda day, random: day.tie_up(random.choice([0, 0.3])),
    "aground": lambda day, _: day.run_aground(),
    "frozen": lambda day, random: day.freeze([signal(day, random)]),
    "stuck at zero": lambda day, random: day.freeze([signal(day, random)], 0.0),
    "1 Hz": lambda day, random: day.slow_down(repeated=random.random() < 0.5),
    "spikes": spikes,
    "silence": lambda day, _: setattr(day, "sensor", lambda *_: None),
}
CHANGES = {
    "thruster": lambda day, _: day.plant.break_down(),
    "payload": lambda day, _: setattr(day.plant, "mass", 1.8),
}
HARMLESS = {
    "idling": idle,
    "new weather": weather,
    "jump": lambda day, random: day.jump(complex(*random.normal(0, 20, 2)), random.normal(0, 0.5)),
    "clock step": clock,
    "knock": knock,
}
FAULTS = LIES | CHANGES | HARMLESS


def day_of(robot, seed, strength=1.0, **options):
    hull, sampling = ROBOTS[robot]
    plant = hull(seed, Weather.outdoors(seed, strength)) if sampling.pose else hull(seed)
    plant.max_step = sampling.dt
    day = field_day.Day(plant, sampling, seed, **options)
    day.fits = LockStep(day.learner, LATENCY)
    return day


@cache
def morning(robot):
    """Its model, the run behind that, and a run on another day."""
    day = day_of(robot, 0)
    run = day.record(1500)
    model = fit_model([run], day.sampling.dt, day.sampling.angle_indices, sampling=day.sampling)
    return model, run, day_of(robot, 1).record(700)


def misses(model, predicted, true):
    error = predicted - true
    error[..., model.angles] = wrap(error[..., model.angles])
    if model.pose:  # a distance, as the map may lie any way
        error[..., model.pose[:2]] = np.linalg.norm(error[..., model.pose[:2]], axis=-1)[..., None]
    return abs(error)


def errors_on(model, run, every=20):
    """(B, n), AHEAD steps on."""
    y, u = run
    starts = np.arange(100, len(y) - AHEAD, every)
    predicted = [model.predict(y[: t + 1], u[:t], u[t : t + AHEAD])[-1] for t in starts]
    return misses(model, np.array(predicted), y[starts + AHEAD])


@cache
def usual(robot):
    """(n,) that 90 % of the morning's errors stay below, and the RMS of errors in those units."""
    model, _, unseen = morning(robot)
    bounds = np.quantile(errors_on(model, unseen, 5), 0.9, axis=0)
    return bounds, rms(errors_on(model, unseen) / bounds)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values)))) if len(values) else np.nan


def error_ratio(robot, model):
    """Its error on the sound robot, as a multiple of the morning model's."""
    (first, _, unseen), (bounds, error) = morning(robot), usual(robot)
    return (
        1.0 if np.array_equal(model.A, first.A) else rms(errors_on(model, unseen) / bounds) / error
    )


def drive(day, robot, seconds):
    """Whether each step was marked; and the time and the errors (n,) of unmarked predictions."""
    dt, marks, found, asked = day.sampling.dt, [], [], deque()
    for step in range(round(seconds / dt)):
        marks += [*day.run(dt)]
        for _, _, _, plan in asked:
            plan.append(day.command)
        if asked and len(asked[0][3]) > AHEAD:
            when, model, past, plan = asked.popleft()
            states, commands = np.array([s.state for s in past]), [s.command for s in past[1:]]
            predicted = model.predict(states, np.reshape(commands, (-1, 2)), plan[:AHEAD])[-1]
            found.append((when, misses(model, predicted, day.true) / usual(robot)[0]))
        if step % round(EVERY / dt) == 0 and not marks[-1] and day.server.samples:
            asked.append(
                (
                    step * dt,
                    day.learner.model,
                    since(day.server.samples, day.learner.model.first_sample),
                    [day.command],
                )
            )
    return np.array(marks), found


@dataclasses.dataclass
class Outcome:
    number: int
    robot: str
    kind: str
    steered: bool
    noticed: float  # s until replies were marked; inf if never
    named: bool  # whether diagnostics gave a cause at its end
    unmarked: float  # s of bad predictions that were not marked, during the fault and after it
    false_alarms: int
    recovered: float  # s after its end until replies were last marked
    ratio: float  # see error_ratio, of the served model 15 s after its end
    lost: bool  # whether the good model is neither served nor remembered, or its data is gone
    before: list  # errors of live predictions
    after: list  # those from 15 s after its end
    events: list  # (s, text)


def contents(buffer):
    """Without the samples' numbers, which change when an earlier self comes back."""
    return {(sample.state, sample.command) for sample in buffer}


def befall(number):
    random = np.random.default_rng([15, number])
    robot, kind = [*ROBOTS][number // len(FAULTS) % len(ROBOTS)], [*FAULTS][number % len(FAULTS)]
    day = day_of(robot, 100 + number, random.uniform(0.5, 1.5), refit_period=REFIT)
    model, run, _ = morning(robot)
    learner, dt, steered = day.begin(model, run).learner, day.sampling.dt, number % 3 == 2
    learner.schedule.waited = int(random.uniform(0, 0.6 * REFIT) / dt)
    if steered:
        day.steer(number)
    stored = contents(learner.buffer)
    _, before = drive(day, robot, random.uniform(30, 50))
    alarms = day.kinds().count("changed")

    FAULTS[kind](day, random)
    marks, during = drive(day, robot, random.uniform(25, 60))
    named = bool(day.aligner.problems) or any(word in day.diagnostics for word in CAUSES)
    day.mend()
    early, soon = drive(day, robot, 15)
    ratio = error_ratio(robot, learner.model)
    late, after = drive(day, robot, AFTER - 15)

    selves = [learner.selves.present, *learner.selves.earlier]
    kept = any(
        stored <= contents(one.buffer) and error_ratio(robot, one.model) <= 1.2 for one in selves
    )
    return Outcome(
        number,
        robot,
        kind,
        steered,
        dt * marks.argmax() if marks.any() else np.inf,
        named,
        EVERY * sum(error.max() > BAD for _, error in during + soon + after),
        day.kinds().count("changed") if kind in HARMLESS else alarms,
        dt * np.r_[0, np.flatnonzero(np.r_[early, late]) + 1][-1],
        ratio,
        not kept,
        [error for when, error in before if when >= 15],
        [error for _, error in after],
        [(round((event.time - day.clock) / 1e9), event.text) for event in day.events[1:]],
    )


# What each rule is switched off by, and the faults that it is there for.
ONLINE = "dknd_ros.online"
RULES = {
    "the recorder's watch on sensors": (
        {"dknd_ros.data.sensors.Sensors.sound": True},
        ["frozen", "1 Hz"],
    ),
    "a held robot is not learned": ({f"{ONLINE}.check.HELD": -np.inf}, ["tied up", "aground"]),
    "nor is a repeating signal": ({f"{ONLINE}.causes.STALE": np.inf}, ["stuck at zero"]),
    "nor is a jittering one": ({f"{ONLINE}.causes.JITTER": np.inf}, ["spikes"]),
    "the gains, with a pose": ({f"{ONLINE}.check.CHANGED": np.inf}, ["thruster", "tied up"]),
    "earlier selves": ({f"{ONLINE}.selves.Selves.recall": lambda *_: None}, ["thruster"]),
    "idling is no evidence": ({f"{ONLINE}.watch.IDLE": -1}, ["idling"]),
    "a win is beyond chance": (
        {f"{ONLINE}.compare.SURE": 0, f"{ONLINE}.compare.WORTHWHILE": 0},
        ["payload", "spikes"],
    ),
}
FIGURES = ["faults", "bad and unmarked over 20 s", "false alarms", "not back in 15 s", "lost"]
FIGURES += ["lies with no cause named"]


def figures(outcomes):
    return [
        len(outcomes),
        sum(one.unmarked > 20 for one in outcomes),
        sum(one.false_alarms for one in outcomes),
        sum(one.recovered > 15 or one.ratio > 1.2 for one in outcomes),
        sum(one.lost for one in outcomes),
        sum(one.kind in LIES and not one.named for one in outcomes),
    ]


def summary(name, outcomes):
    noticed = [one.noticed for one in outcomes if one.noticed < np.inf]
    before, after = (
        [error for one in outcomes for errors in getattr(one, when) for error in errors]
        for when in ("before", "after")
    )
    return [
        name,
        *figures(outcomes),
        len(noticed),
        float(np.median(noticed or np.nan)),
        max(one.recovered for one in outcomes),
        rms(after) / rms(before),
    ]


def report(outcomes):
    groups = {kind: [one for one in outcomes if one.kind == kind] for kind in FAULTS}
    groups |= {robot: [one for one in outcomes if one.robot == robot] for robot in ROBOTS}
    header = ["", *FIGURES, "marked", "after, median [s]", "recovery, worst [s]", "error after"]
    common.table(
        header, [summary(*group) for group in [*groups.items(), ("all", outcomes)] if group[1]]
    )
    count, unmarked, _, _, lost, _ = figures(outcomes)
    common.verdict(f"no good model is lost: {lost}", not lost)
    common.verdict(f"under 1 % unmarked over 20 s: {unmarked} of {count}", unmarked < count / 100)


def ablate(outcomes, most):
    rows = []
    for rule, (_, kinds) in RULES.items():
        with_it = [one for one in outcomes if one.kind in kinds][:most]
        with common.replaced(RULES[rule][0]):
            pairs = zip(figures(with_it), figures([befall(one.number) for one in with_it]))
        rows.append([rule, ", ".join(kinds), len(with_it), *[f"{a} → {b}" for a, b in pairs][1:]])
        print(rows[-1], flush=True)
    common.table(["without", "on", *FIGURES], rows)


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--faults", type=int, default=5 * len(FAULTS) * len(ROBOTS))
    parser.add_argument("--ablate", type=int, default=0, metavar="N", help="faults for each rule")
    args = parser.parse_args()
    common.one_thread()
    common.hardware()
    outcomes = []
    for number in range(2 if args.quick else args.faults):
        outcomes.append(one := befall(number))
        if any(figures([one])[1:-1]):
            print(dataclasses.replace(one, before=[], after=[]), flush=True)
    report(outcomes)
    if args.ablate:
        ablate(outcomes, args.ablate)


if __name__ == "__main__":
    main()
