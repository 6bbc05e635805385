"""From no model in current, wind and waves: explore, hold station, follow a path, lose a thruster.

python -m benchmarks.field_day [--seeds 10] [--missions 2] [--hulls catamaran monohull]
"""

import copy

import numpy as np

import dknd_ros
from benchmarks import afloat, common, pid
from benchmarks.afloat import DT, MISSION, POSE
from benchmarks.textbook import Textbook
from dknd_ros.sim.plant import RandomSteps, drive
from dknd_ros.sim.vessels import HULLS
from dknd_ros.sim.weather import Weather

FENCE, AHEAD = 25.0, 30  # m, and the steps after which a position is scored
LAYOUT = {"pose": POSE, "twist": [0, 1, 2]}
OURS, TRUE, PID = "dknd_ros", "the true model", "PID, line of sight"


def vessel(hull, seed):
    return HULLS[hull](seed, Weather.outdoors(seed))


def random_drive(hull, seed, steps):
    """Steps of 1 to 3 s over the whole range. From 18 m out, the tuned PID brings it back to 10."""
    policy, home = RandomSteps([-1, -1], [1, 1], range(5, 16), seed), []

    def fenced(measurement):
        distance = np.hypot(*measurement[3:5])
        if distance > (10 if home else 18):
            home[:] = home or [pid.Pid(hull, pid.tuned(hull, "follow"))]
            return home[0].towards(measurement[:, None], 0j)[:, 0]
        home.clear()
        return policy()

    return drive(vessel(hull, seed), fenced, steps, DT)[:2]


def position_errors(hull, models):
    """RMS (m) after 6 s of random driving in three other weathers: each model's, then the truth's.

    What the true model misses is the gusts and the waves, which nothing can learn.
    """
    misses = []
    for seed in (200, 201, 202):
        plant, lowest = vessel(hull, seed), [-0.6, -0.6 if hull == "catamaran" else -1]
        plants, policy = [], RandomSteps(lowest, [1, 1], range(5, 30), seed)

        def keep(_measurement, plant=plant, plants=plants, policy=policy):
            plants.append(copy.copy(plant))
            return policy()

        states, commands, _ = drive(plant, keep, 900, DT)
        for now in range(300, 900 - AHEAD, 15):
            past = states[now - 299 : now + 1], commands[now - 299 : now]
            plan = commands[now : now + AHEAD]
            ends = [model.predict(*past, plan)[-1, 3:5] for model in models]
            ends.append(afloat.true_model(plants[now], *past, plan[None])[0, -1, :2])
            misses.append(np.linalg.norm(ends - states[now + AHEAD, 3:5], axis=1))
    return np.sqrt(np.mean(np.square(misses), 0)).tolist()


def drivers(hull, ours, episode):
    textbook = Textbook.fit([episode], DT, "twin" if hull == "catamaran" else "rudder")

    def by_textbook(_plant, states, commands, plans):
        return textbook.rollout(textbook.start(states, commands), plans, False).states[..., POSE]

    return {
        OURS: ours,
        TRUE: afloat.Rival(ours, afloat.true_model, episode),
        "the true model, from the sensors": afloat.Rival(ours, afloat.SensedTrueModel(), episode),
        "the textbook model": afloat.Rival(ours, by_textbook, episode),
        "recursive least squares": afloat.Rival(ours, afloat.PoseRls(episode), episode),
        PID: afloat.LineOfSight(hull),
    }


def day(hull, seed, mission, compare):
    """Seconds explored, the farthest, three models' errors; and each driver's errors."""
    plant, ours = vessel(hull, seed), afloat.Ours(seed)
    episode, farthest = afloat.explore(plant, ours)
    model, errors, sailed = ours.learner.model, [np.nan] * 3, {}
    if compare:
        other = random_drive(hull, seed, model.sample_count)
        errors = position_errors(hull, [model, dknd_ros.fit([other], DT, **LAYOUT)])
    explored = [len(episode[0]) * DT, farthest, *errors]
    print(f"{hull} {seed}: explored {np.round(explored, 2).tolist()}", flush=True)
    for name, driver in drivers(hull, ours, episode).items() if mission else ():
        sailed[name] = afloat.sail(copy.deepcopy(plant), driver, episode[1][-1], mission)
        print(f"{hull} {seed}: {name} {np.round([*sailed[name].values()], 3).tolist()}", flush=True)
    return explored, sailed


def report(hull, days):
    seconds, farthest, ours, random, _ = np.array([explored for explored, _ in days]).T
    common.table(
        [hull, "explored for [s]", "farthest [m]", "6 s error [m]", "after a random drive", TRUE],
        [[seed, *explored] for seed, (explored, _) in enumerate(days, 1)],
    )
    common.verdict(f"stays inside {FENCE:g} m: {farthest.max():.1f}", farthest.max() < FENCE)
    common.verdict(f"ends within 150 s: {seconds.max():.0f}", seconds.max() <= 150)
    ratio = np.nanmean(ours) / np.nanmean(random)
    common.verdict(f"at most 0.8 of a random drive's error: {ratio:.2f}", ratio <= 0.8)
    if not (sailed := [errors for _, errors in days if errors]):
        return
    parts = list(sailed[0][OURS])
    mean = {name: np.mean([[*one[name].values()] for one in sailed], 0) for name in sailed[0]}
    common.table([f"{hull}, RMS [m]", *parts], [[name, *errors] for name, errors in mean.items()])
    for other, limit in ((TRUE, 1.25), (PID, 0.5)):
        for part, ratio in zip(parts[:2], mean[OURS] / mean[other]):
            common.verdict(f"{part}, at most {limit} of {other}: {ratio:.2f}", ratio <= limit)


def step_time():
    """The controller and the model together, on station at 10 Hz."""
    plant, ours = vessel("catamaran", 0), afloat.Ours(dt=0.1)
    ours.learning = False
    episode = drive(vessel("catamaran", 1), RandomSteps([-1, -1], [1, 1], range(10, 30)), 1200, 0.1)
    ours.learner.restore(dknd_ros.fit([episode[:2]], 0.1, **LAYOUT))
    ours.head_for([0j])
    command = np.zeros(2)
    for _ in range(500):
        plant.step(command := ours(plant, plant.measure(), command), 0.1)
    median, slowest = 1000 * np.quantile(ours.step_times[300:], [0.5, 0.99])
    claim = f"a step at 10 Hz takes under 50 ms: median {median:.0f}, 99 % under {slowest:.0f}"
    common.verdict(claim, slowest < 50 and not ours.control.why_not)


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--seeds", type=int, default=10, help="that explore")
    parser.add_argument("--fits", type=int, default=10, help="of those, against a random drive")
    parser.add_argument("--missions", type=int, default=2, help="of those, that go on to sail")
    parser.add_argument("--hulls", nargs="*", choices=HULLS, default=list(HULLS))
    args = parser.parse_args()
    common.one_thread()
    common.hardware()
    mission = [(name, task, 2, 2) for name, task, *_ in MISSION] if args.quick else MISSION
    step_time()
    for hull in args.hulls[: 1 if args.quick else None]:
        seeds = range(1, 2 if args.quick else args.seeds + 1)  # defaults were chosen on seed 0
        report(hull, [day(hull, s, mission * (s <= args.missions), s <= args.fits) for s in seeds])


if __name__ == "__main__":
    main()
