"""A model with a pose that costs the controller's tests almost nothing."""

from functools import cache

import dknd_ros
from dknd_ros.sim.plant import RandomSteps, drive
from dknd_ros.sim.vessels import Catamaran
from dknd_ros.sim.weather import Weather


@cache
def quick_model(dt=0.2, slowed=1):
    """A linear one of the catamaran, or of one that takes so many times as long over everything."""
    boat = Catamaran(weather=Weather.outdoors(0))
    steps = RandomSteps([-1, -1], [1, 1], range(5 * slowed, 30 * slowed))
    states, commands, _ = drive(boat, steps, 1000, dt / slowed)
    states[:, :3] /= slowed
    return dknd_ros.fit([(states, commands)], dt, pose=[3, 4, 5], twist=[0, 1, 2], time_budget=0)
