"""What the robot has been told to do, and when that no longer counts. Times are in seconds."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dknd_ros.control.explorer import Explorer
from dknd_ros.control.fence import Fence
from dknd_ros.control.route import Route

OUTAGE = 3.0  # s without a state that a goal survives: a GPS may miss a fix or two
JUMP = 100.0  # m between two samples, which is another map and no motion


class Orders:
    def __init__(self, settings: Mapping[str, Any], tell: Callable[[str], Any]) -> None:
        self.engaged: bool = settings["engaged"]
        self.fence = Fence(settings["fence_radius"])
        self.target: np.ndarray | Route | None = None  # a reference (K, n), or a goal or a path
        self.explorer: Explorer | None = None  # which comes before the target
        self.why_none = "there is no goal, path or reference"
        self.position = complex(np.nan)
        self._timeout, self._tell = settings["reference_timeout"], tell
        self._home: Route | None = None  # where exploring began, as a goal that nobody sent
        self._given_at = -np.inf

    @property
    def tracking(self) -> bool:
        """Whether a reference is what drives."""
        return isinstance(self.target, np.ndarray) and not self.explorer

    @property
    def placed(self) -> bool:
        """Whether they need to know where the robot is."""
        return bool(self.fence.radius or self.explorer or isinstance(self.target, Route))

    def track(self, reference: np.ndarray, now: float) -> None:
        self.target, self._given_at = reference, now

    def follow(self, route: Route, now: float) -> None:
        if self.fence.excludes(route.points):
            raise ValueError(f"it leaves the fence of {self.fence.radius:g} m")
        if not (isinstance(self.target, Route) and self.target.same_as(route)):
            self.target = route
        self._given_at = now

    def engage(self, engaged: bool) -> None:
        self.engaged = engaged
        self.fence.reset()  # a goal that comes while disengaged is for the next one
        if engaged:
            self._rejoin()
        else:
            self.explorer = None

    def explore(self, explorer: Explorer, now: float) -> None:
        """Around here. Afterwards the robot comes back, unless it has a goal inside the fence."""
        self.engage(True)
        self.fence.watch(self.position)
        self.explorer, goal = explorer, self.target
        if not isinstance(goal, Route) or goal is self._home or self.fence.excludes(goal.ahead):
            self._home = Route([self.position])
            self.target, self._given_at = self._home, now

    def end_exploring(self, outcome: str) -> None:
        self._tell(outcome)
        self.explorer = None
        self._rejoin()

    def move_to(self, position: complex) -> None:
        jump, self.position = abs(position - self.position), position
        if jump > JUMP and self.target is not None:
            self.leave_map(f"the pose jumped by {jump:.0f} m")
        if not self.engaged:
            return
        new, breached = self.fence.centre is None, self.fence.breached
        self.fence.watch(position)
        if self.fence.breached and not breached:
            self._drop("the robot has reached the fence")
        elif new and isinstance(self.target, Route) and self.fence.excludes(self.target.ahead):
            self._drop("the goal lies outside the new fence")

    def leave_map(self, reason: str) -> None:
        """The pose is in other coordinates now, in which no target or fence means anything."""
        self.fence.breached = bool(self.fence.radius and self.engaged)
        self._drop(reason)

    def after_gap(self, gap: float, stale: float, now: float) -> None:
        """Nobody expects a robot that lost its state to start again by itself on an old order."""
        limit = stale if self.tracking else max(OUTAGE, stale)
        old = self.explorer or (self.target is not None and abs(now - self._given_at) > limit)
        if old and limit < gap < np.inf:
            self._drop(f"the state was lost for {gap:.1f} s")

    def expire(self, now: float) -> None:
        if self.tracking and 0 < self._timeout < abs(now - self._given_at):
            self._drop(f"the reference is older than {self._timeout:g} s")

    def _rejoin(self) -> None:
        if isinstance(self.target, Route):
            self.target.rejoin()

    def _drop(self, reason: str) -> None:
        self.target = self.explorer = None
        self.why_none = f"{reason}; waiting for a goal, path or reference"
        self._tell(self.why_none)
