"""The recent past of one signal, as the aligner needs it."""

from __future__ import annotations

import math
from collections import deque

from dknd_ros.data.readings import SECOND


class StampClock:
    """Decides when a measurement was taken, from its stamp and its arrival (both ns).

    A stamp close to the arrival is believed. Stamps on another clock are shifted onto ours, which
    keeps their even spacing when messages arrive in bursts.
    """

    LATE_RUN = 10  # so many late messages in a row are a clock's offset, not a hiccup
    REMEMBERED = 60 * SECOND

    def __init__(self, tolerance: int) -> None:
        self._tolerance = tolerance
        self._offset = 0
        self._last_stamp: int | None = None
        self._late = 0
        self.slip = 0  # by how much the stamps have lately fallen behind the arrivals, for good
        self._slipped_at = 0

    def time_of(self, stamp: int, arrival: int) -> int:
        previous, self._last_stamp = self._last_stamp, stamp
        if stamp <= 0 or stamp == previous:
            return arrival
        lag = arrival - stamp - self._offset
        self._late = self._late + 1 if lag > self._tolerance else 0
        restarted = previous is None or stamp < previous - 10 * self._tolerance
        if lag < -self._tolerance or self._late >= (1 if restarted else self.LATE_RUN):
            self._offset, self._late = arrival - stamp, 0
            self.slip, self._slipped_at = 0 if restarted else max(self.slip + lag, 0), arrival
        elif abs(arrival - self._slipped_at) > self.REMEMBERED:
            self.slip = 0
        return stamp + self._offset


class StateTrack:
    """Readings of one state, without spikes, to interpolate between."""

    MEMORY = 200  # readings over which the usual jump and spread are averaged
    RUN = 10  # so many wild readings in a row are the signal's new way

    def __init__(self, angle: bool, roams: bool = False) -> None:
        """A state that `roams`, as a pose does, has a spread that says nothing of its jumps."""
        self._angle, self._roams = angle, roams
        self.points: deque[tuple[int, float]] = deque(maxlen=100_000)
        self.suspect: tuple[int, float] | None = None
        self.spikiness = 0.0  # the share of spikes among about the last 50 readings
        self._intervals: deque[int] = deque(maxlen=16)
        self._count = self._run = 0
        self._mean = self._variance = self._jump_power = 0.0

    @property
    def period(self) -> int:
        """A generous estimate of the ns between readings; 0 until there are two."""
        intervals = sorted(self._intervals)
        return intervals[(len(intervals) - 1) * 3 // 4] if intervals else 0

    def clear(self) -> None:
        self.points.clear()
        self.suspect = None

    def add(self, time: int, value: float) -> bool:
        """Take a reading. Returns whether it showed the one before to be a spike.

        A jump far beyond the usual waits for the next reading: real motion stays, a spike returns.
        """
        spike = False
        if self.suspect:
            suspect, self.suspect = self.suspect, None
            last = self.points[-1][1]
            jump, now = self._change(last, suspect[1]), self._change(last, value)
            # One to the other side is no confirmation: a wrapping heading gives such pairs.
            spike = now / jump < 1 / 4 and abs(self._change(suspect[1], value)) > abs(jump) / 2
            if not spike:
                self._keep(*suspect)
                self._keep(time, value)
                return False
        self.spikiness += (spike - self.spikiness) / 50
        if self.points and self._count >= 10:
            usual = max(64 * self._jump_power, 0 if self._roams else 4 * self._variance)
            self._run = self._run + 1 if spike else 0
            if 0 < usual < self._change(self.points[-1][1], value) ** 2 and self._run < self.RUN:
                self.suspect = (time, value)
                return spike
        self._keep(time, value)
        return spike

    def reaches(self, tick: int, dt: int) -> bool:
        """Whether a reading at or after the tick is in, so that waiting gains nothing."""
        return bool(self.points) and self.points[-1][0] >= tick - self._slack(dt)

    def at(self, tick: int, dt: int) -> float | None:
        """The value at a tick, no earlier than any asked before; None inside a gap."""
        points = self.points
        while len(points) > 1 and points[1][0] <= tick:
            points.popleft()
        if not points:
            return None
        start, before = points[0]
        end, after = points[1] if len(points) > 1 else (math.inf, before)
        if min(abs(tick - start), end - tick) <= self._slack(dt):
            return before if abs(tick - start) <= end - tick else after
        if not 0 <= tick - start <= self._reach(dt):
            return None
        return before + self._change(before, after) * (tick - start) / (end - start)

    def is_live(self, now: int, dt: int) -> bool:
        return bool(self.points) and now - self.points[-1][0] <= self._reach(dt) + dt

    def _reach(self, dt: int) -> float:
        """For how long a reading stands in for the next."""
        return max(2.5 * self.period, 1.5 * dt)

    def _slack(self, dt: int) -> int:
        """A reading this close to a tick counts as taken at it, so jitter adds no delay."""
        return min(dt, self._intervals[-1] if self._intervals else dt) // 10

    def _change(self, start: float, end: float) -> float:
        return math.remainder(end - start, math.tau) if self._angle else end - start

    def _keep(self, time: int, value: float) -> None:
        self._count += 1
        rate = 1 / min(self._count, self.MEMORY)
        if self.points:
            last_time, last = self.points[-1]
            if time > last_time:
                self._intervals.append(time - last_time)
            else:
                self.points.pop()
                time = last_time
            self._jump_power += rate * (self._change(last, value) ** 2 - self._jump_power)
        deviation = self._change(self._mean, value)
        self._mean += rate * deviation
        self._variance += rate * ((1 - rate) * deviation**2 - self._variance)
        self.points.append((time, value))


class CommandTrack:
    """One command, held from each arrival until the next or until it times out."""

    def __init__(self, timeout: int, neutral: float) -> None:
        self._timeout, self._neutral = timeout, neutral
        self._points: deque[tuple[int, float]] = deque(maxlen=100_000)

    @property
    def known(self) -> bool:
        return bool(self._points) or self._timeout > 0

    def add(self, time: int, value: float) -> None:
        self._points.append((time, value))

    def restart(self, time: int) -> None:
        """Carry the held value across a jump in time: it may never be sent again."""
        held = [(time, self._points[-1][1])] if self._points and not self._timeout else []
        self._points.clear()
        self._points.extend(held)

    def forget_before(self, time: int) -> None:
        while len(self._points) > 1 and self._points[1][0] <= time:
            self._points.popleft()

    def mean(self, start: int, end: int) -> float:
        """The average over a span of time (ns), no earlier than any asked before."""
        self.forget_before(start)
        if not self._points:
            return self._neutral
        points = list(self._points)
        # Without a timeout the first value stands in for the unknown time before it.
        base = self._neutral if self._timeout else points[0][1]
        total = 0.0
        for (since, value), (until, _) in zip(points, [*points[1:], (end, 0.0)]):
            if self._timeout:
                until = min(until, since + self._timeout)
            total += (value - base) * (max(0, min(until, end) - max(since, start)) / (end - start))
        return base + total
