"""Follows a route: by the pilot, and by a detour where a robot without reverse is stuck."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dknd_ros.control.detour import Detour
from dknd_ros.control.limits import Limits
from dknd_ros.control.orders import Orders
from dknd_ros.control.pilot import Pilot
from dknd_ros.control.route import Route
from dknd_ros.model.model import Model


class Navigator:
    def __init__(self, model: Model, last: np.ndarray, cruise_speed: float, seed: int) -> None:
        """At this model's pace, from the command (m,) that acts now."""
        self.pilot, self._detour = Pilot.suited_to(model, last, seed), Detour()
        self._dt, self._speed = model.dt, cruise_speed or self.pilot.speed

    def reset(self, command: np.ndarray) -> None:
        self.pilot.reset(command)

    def follow(
        self, orders: Orders, limits: Limits, predict: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray | None:
        """The command (m,) for the orders' route. `predict` gives poses (K, H, 3) for plans."""
        pilot, detour, route, fence = self.pilot, self._detour, orders.target, orders.fence
        assert isinstance(route, Route)
        aim = route.aim(orders.position, self._speed, pilot.times)
        poses = predict(pilot.propose(limits))
        command = pilot.choose(poses, aim, fence)
        # A lone throttle cannot turn. A strong drift serves as reverse, and spoils any circle.
        if command is None or not limits.one_way or len(command) < 2 or pilot.lie.windswept:
            detour.hemmed_in = None
        elif detour.needed(poses, aim.due(pilot.speed * pilot.times[-1]), pilot.speed, self._dt):
            found = route.come_round(poses[0, 0], detour.radius, pilot.lie.direction, fence)
            detour.hemmed_in = None if found else route
        return command

    def hindrance(self, orders: Orders) -> str:
        """Why the robot cannot get on along the orders' route; empty if it can."""
        route = self._detour.hemmed_in
        if route is None or route is not orders.target or orders.explorer:
            return ""
        return f"the fence has no room to come round on a radius of {self._detour.radius:.1f} m"
