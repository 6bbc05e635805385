"""The field day on a robot of someone else's simulator."""

from typing import NamedTuple

import numpy as np

from benchmarks import afloat, common
from dknd_ros.model.scaling import wrap


class Craft(NamedTuple):
    name: str  # the simulator's
    step: float  # s, of its integration
    noise: list
    dt: float
    low: list  # the commands' limits, in its units
    high: list
    fence: float  # m
    size: float  # of the figure of eight
    speed: float  # m/s


class Robot:
    """Stands in for a `Vessel`. A subclass adds its `state` (6,) and `step`."""

    _gps_error = 0j

    def __init__(self, craft, seed):
        self.craft, self.random, self.strength = craft, np.random.default_rng(seed), 1.0

    def measure(self):
        measured = self.state + self.random.normal(size=6) * self.craft.noise
        return np.r_[measured[:5], wrap(measured[5])]

    def break_down(self):
        self.strength = 0.6


def day(plant, craft, seed, mission):
    """Seconds explored, the farthest (m), each part's RMS distance (m), and the fence's fate."""
    ours = afloat.Ours(
        seed,
        craft.dt,
        commands=[f"actuator_{j}:data" for j in range(len(craft.low))],
        command_min=craft.low,
        command_max=craft.high,
        fence_radius=craft.fence,
        cruise_speed=craft.speed,
    )
    (states, commands), farthest = afloat.explore(plant, ours)
    errors = afloat.sail(plant, ours, commands[-1], mission, craft.dt, craft.size)
    parts = [errors[name] for name, *_ in mission]
    return [len(states) * craft.dt, farthest, *parts, str(ours.control.orders.fence.breached)]


def main(description, crafts, simulated, first_seed):
    """`simulated(craft, seed)` makes a `Robot`."""
    parser = common.parser(description)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--craft", nargs="*", choices=crafts, default=list(crafts))
    args = parser.parse_args()
    common.one_thread()
    mission = [(*part[:2], 2, 2) if args.quick else part for part in afloat.MISSION]
    rows = []
    for name in args.craft[: 1 if args.quick else None]:
        for seed in range(first_seed, first_seed + (1 if args.quick else args.seeds)):
            plant = simulated(crafts[name], seed)
            rows.append([name, seed, *day(plant, crafts[name], seed, mission)])
            print(rows[-1], flush=True)
    parts = [name for name, *_ in mission]
    common.table(["craft", "seed", "explored for [s]", "farthest [m]", *parts, "fence"], rows)
