"""Tells from a live sensor's readings alone that it has frozen or fallen behind."""

from __future__ import annotations

from collections import deque
from itertools import permutations

import numpy as np

from dknd_ros.data.readings import SECOND

CHANGES = 20  # of its value, which tell how a signal behaves
OVERDUE = 5  # a value is overdue after this many times the longest that one of those lasted
SOONEST = SECOND // 2  # and no sooner than this
HIGH = 0.3  # of its highest surge, at which a robot is surely under way
SLOW = 3  # steps of dt between readings, from which most samples only repeat the last

Indices = tuple[int, ...]


class Sensor:
    """The readings of one state. Times are ns of arrival."""

    def __init__(self, dt: int, bounded: bool) -> None:
        """A `bounded` state may lean on a stop or saturate, which a pose cannot."""
        self.frozen = False
        self.excused = False  # it stopped as if frozen, but the robot may have come to rest
        self._dt, self._bounded = dt, bounded
        self._values: deque[float] = deque(maxlen=CHANGES + 1)
        self._holds: deque[int] = deque(maxlen=CHANGES)  # how long each lasted, while healthy
        self._intervals: deque[int] = deque(maxlen=5)  # between readings
        self._lives = self._intervals.copy()  # of the newest values, however long
        self._low, self._high = np.inf, -np.inf
        self._best = np.inf  # the shortest period that it has kept up
        self._heard: int | None = None
        self._period = self._held = self._repeats = 0
        self._relayed = 0  # between new values, if those have slowed and the messages have not
        self._judged = self._lively = False

    @property
    def period(self) -> int:
        """Between new readings, if that is far more than dt; else 0."""
        return self._period if self._period > SLOW * self._dt else self._relayed

    @property
    def slowed(self) -> bool:
        """Whether it is slow, and was not always."""
        return self.period > SLOW * self._best and self._best <= SLOW * self._dt

    @property
    def at_zero(self) -> bool:
        """Whether it has moved, and now reads exactly zero, as odometry does at rest."""
        return self._bounded and len(self._values) > 1 and self._values[-1] == 0

    @property
    def stuck(self) -> bool:
        """Whether its value has lasted far longer than enough earlier ones did."""
        return len(self._values) > CHANGES and self._overdue

    @property
    def high(self) -> bool:
        """Whether it reads a good share of the most that it ever has, either way."""
        return bool(self._values) and abs(self._values[-1]) > HIGH * max(-self._low, self._high)

    def add(self, time: int, value: float) -> None:
        # Only intervals are kept, and a long one counts as a single reading, so a clock may step.
        interval, self._heard = max(0, time - (self._heard or time)), time
        self._intervals.append(interval)
        if len(self._intervals) == self._intervals.maxlen:
            self._period = sorted(self._intervals)[2]
            self._best = min(self._best, max(self._intervals))
        self._held += min(interval, max(2 * self._period, self._dt))
        if self._values and value == self._values[-1]:
            self._repeats += 1
            return
        # One new value after a long wait is a trickle, not a recovery.
        self.frozen = self.frozen and self._overdue
        if not self._overdue or len(self._values) <= CHANGES:
            self._holds.append(self._held)
        self._values.append(value)
        self._lives.append(self._held)
        self._lively |= len(self._holds) == CHANGES and max(self._holds) <= SLOW * self._dt
        self._relayed = self._held if self._lively and self._beats_slowly else 0
        self._low, self._high = min(self._low, value), max(self._high, value)
        self._held = self._repeats = 0
        self._judged = self.excused = False

    def stopped(self, commands_moved: int, partner: Sensor | None) -> bool:
        """Whether it has just shown that it stopped as no robot does. Says so once for each stop.

        `commands_moved` is the time at which they last did. Under still commands, rest is natural.
        The `partner` of x is y, and of y, x: no robot travels exactly along an axis.
        """
        if self._judged or not self._overdue or not self.driven_while_still(commands_moved):
            return False
        self._judged, steps = True, np.diff(np.array(self._values))
        if len({f"{abs(step):.3e}" for step in steps}) < 0.75 * CHANGES:
            return False  # too young to tell, or coarse enough to repeat by itself
        if self._bounded and self._values[-1] in (self._low, self._high):
            return False
        if partner and partner._values and partner._held < self._held / 2:
            return True
        # Noise does not stop by itself, and motion slows down first.
        noisy = np.mean(steps[1:] * steps[:-1] < 0) >= 0.25
        return bool(noisy or np.abs(steps[-2:]).mean() > 0.5 * np.median(np.abs(steps)))

    def driven_while_still(self, commands_moved: int) -> bool:
        """Whether the commands have moved in the later half of its present value's life."""
        return bool(self._heard and commands_moved >= self._heard - self._held / 2)

    @property
    def _beats_slowly(self) -> bool:
        """Whether new values come at a slow, steady beat; a coarse sensor's are one step apart."""
        shortest = min(self._lives)
        if shortest <= SLOW * self._dt or max(self._lives) > 1.5 * shortest:
            return False
        steps = np.diff(np.array(self._values))[-len(self._lives) :]
        return len({f"{abs(step):.3e}" for step in steps}) == len(steps)

    @property
    def _overdue(self) -> bool:
        if self._repeats < OVERDUE or self._held < SOONEST:
            return False
        return self._held > OVERDUE * max(self._holds)


class Sensors:
    """Watches every state. Unless they are `sound`, no sample should be made."""

    def __init__(self, names: list[str], dt: int, pose: Indices, twist: Indices = ()) -> None:
        self.doubted = False  # whether the model misses, so that a zero is no longer taken for rest
        self._names, self._dt = names, dt
        self._sensors = [Sensor(dt, i not in pose) for i in range(len(names))]
        self._partners = {a: self._sensors[b] for a, b in permutations(pose[:2], 2)}
        self._surge = self._sensors[twist[0]] if twist else None
        self._commands: dict[int, float] = {}
        self._moved = 0

    def add_state(self, channel: int, time: int, value: float) -> None:
        sensor, partner = self._sensors[channel], self._partners.get(channel)
        sensor.add(time, value)
        if sensor.stopped(self._moved, partner):
            sensor.excused = any(other.at_zero for other in self._sensors)
            sensor.frozen |= not sensor.excused
        # This holds however coarse a position is, as in whole centimetres.
        if partner and sensor.stuck and partner.stuck and self._surge and self._surge.high:
            sensor.frozen = True
        if self.doubted and sensor.excused and sensor.driven_while_still(self._moved):
            sensor.frozen = True

    def add_command(self, channel: int, time: int, value: float) -> None:
        if self._commands.get(channel, value) != value:
            self._moved = time
        self._commands[channel] = value

    @property
    def sound(self) -> bool:
        return not any(sensor.frozen or sensor.slowed for sensor in self._sensors)

    @property
    def problems(self) -> dict[str, str]:
        """Sentences, each under the name of its signal."""
        found = {}
        for name, sensor in zip(self._names, self._sensors):
            if sensor.frozen:
                found[name] = f"{name} is frozen: its messages repeat one value, so sampling waits"
            elif sensor.period:
                cure = "so sampling waits" if sensor.slowed else "so most samples only repeat it"
                found[name] = (
                    f"{name} comes every {sensor.period / SECOND:.2g} s, far slower than dt "
                    f"({self._dt / SECOND:g} s), {cure}: raise its rate, or dt"
                )
        return found
