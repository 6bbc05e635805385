"""A model with a pose that costs the controller's tests almost nothing."""

from functools import cache

import dknd_ros
from dknd_ros.sim.plant import RandomSteps, drive
from dknd_ros.sim.vessels import Catamaran
from dknd_ros.sim.weather import Weather


@cache
def quick_model(dt=0.2):
    """A linear one of the catamaran."""
    boat = Catamaran(weather=Weather.outdoors(0))
    run = drive(boat, RandomSteps([-1, -1], [1, 1], range(5, 30)), 1000, dt)
    return dknd_ros.fit([run[:2]], dt, pose=[3, 4, 5], twist=[0, 1, 2], time_budget=0)
