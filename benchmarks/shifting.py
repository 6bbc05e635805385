"""Weather is no change of the robot, and a weak thruster in weather is one. With no ROS.

python -m benchmarks.shifting
"""

import numpy as np

from benchmarks import campaign, common
from dknd_ros.sim.weather import Weather

OUTDOORS = [robot for robot, (_, sampling) in campaign.ROBOTS.items() if sampling.pose]


def shifting_hours(robot, hours):
    """Every 2 to 5 minutes other weather sets in, within 1 to 60 s, and half the time the boat
    goes over to feedback or back."""
    random, (model, run, _) = np.random.default_rng(12), campaign.morning(robot)
    day = campaign.day_of(robot, 12, refit_period=900.0).begin(model, run)
    at_random, shifts, marked = day.policy, 0, 0.0
    while day.time < 3600 * hours:
        shifts, day.policy = shifts + 1, at_random
        if random.random() < 0.5:
            day.steer(shifts)
        coming = Weather.outdoors(1000 + shifts, random.uniform(0.5, 2))
        for left in range(random.choice([1, 10, 60]), 0, -1):
            day.shift_weather(coming, 1 / left)
            marked += day.run(1).mean()
        marked += day.run(random.uniform(120, 240)).sum() * day.sampling.dt
    for event in day.events:
        if event.kind in ("changed", "recovered"):
            print(f"{(event.time - day.clock) / 1e9:.0f} s: {event.text}")
    kinds = day.kinds()
    return [robot, shifts, kinds.count("changed"), marked, kinds.count("accepted")]


def noticed_after(robot, seed, steered):
    """Seconds from the loss of 40 % of a thruster until replies are degraded; inf after 60."""
    day = campaign.day_of(robot, seed, [0.5, 1, 2][seed % 3]).begin(campaign.morning(robot)[0])
    if steered:
        day.steer(seed)
    if day.run(40, fits=False).any():
        return np.nan
    day.plant.break_down()
    return next((s for s in range(1, 61) if day.run(1, fits=False).any()), np.inf)


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--hours", type=float, default=2)
    args = parser.parse_args()
    common.one_thread()
    common.hardware()
    robots, days = (OUTDOORS[:1], 2) if args.quick else (OUTDOORS, 12)
    rows = []
    for robot in robots:
        for steered in (False, True):
            times = np.array([noticed_after(robot, 500 + k, steered) for k in range(days)], float)
            driving = "by feedback" if steered else "at random"
            rows.append([robot, driving, days, (times <= 20).sum(), np.median(times), times.max()])
    common.table(["robot", "driven", "days", "within 20 s", "median [s]", "worst [s]"], rows)
    common.verdict("a weak thruster is noticed within 20 s", all(r[3] == days for r in rows))
    rows = [shifting_hours(robot, 0.05 if args.quick else args.hours) for robot in robots[:2]]
    common.table(["robot", "shifts", "false alarms", "degraded [s]", "fits accepted"], rows)
    common.verdict("no false alarm", not any(row[2] for row in rows))


if __name__ == "__main__":
    main()
