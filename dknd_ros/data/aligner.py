"""Turns readings of any rate into samples on a uniform clock, live and offline alike."""

from __future__ import annotations

from collections import Counter

from dknd_ros.data.readings import SECOND, Reading
from dknd_ros.data.samples import Sample
from dknd_ros.data.sensors import Sensors
from dknd_ros.data.signals import Sampling
from dknd_ros.data.tracks import CommandTrack, StampClock, StateTrack

LARGEST = 1e30  # beyond this a value is a driver's "unknown", and its square would overflow
SPIKY = 0.1  # share of the readings that are spikes, above which the operator is told


class Aligner:
    """Takes readings in order of arrival. Its output depends on nothing else.

    An episode's clock starts at a reading of the first state. A tick's sample is given as soon as
    every state has a reading at or after it, and otherwise one step later with the values held.
    """

    def __init__(self, sampling: Sampling, first_number: int = 0, live: bool = False) -> None:
        """If `live`, the samples stop while a sensor is frozen or has fallen far behind dt."""
        self.dropped: Counter[str] = Counter()  # by cause
        self._sampling = sampling
        self._signals = sampling.signals
        self._names = [*sampling.states, *sampling.commands, sampling.enable]
        self._dt = round(sampling.dt * SECOND)
        angles, pose = sampling.angle_indices, sampling.pose_indices
        sensors = Sensors(list(sampling.states), self._dt, pose, sampling.twist_indices)
        self._sensors = sensors if live else None
        self._states = [StateTrack(i in angles, i in pose) for i in range(len(sampling.states))]
        self._clocks = [StampClock(self._dt) for _ in self._states]
        self._commands = [
            CommandTrack(round(sampling.command_timeout * SECOND), neutral)
            for neutral in sampling.command_neutral or [0.0] * len(sampling.commands)
        ]
        self._enabled = not sampling.enable
        self._number = self._episode = first_number
        self._tick: int | None = None  # the next one; None between episodes
        self._now: int | None = None

    @property
    def waiting_for(self) -> set[int]:
        """The channels that keep an episode from starting."""
        ready = [track.is_live(self._now or 0, self._dt) for track in self._states]
        ready += [track.known for track in self._commands] + [self._enabled]
        return {channel for channel, is_ready in enumerate(ready) if not is_ready}

    @property
    def problems(self) -> dict[str, str]:
        """What is wrong with a live sensor, each under the name of its signal."""
        spiky = {
            name: f"{track.spikiness:.0%} of the readings of {name} are spikes, which are dropped"
            for name, track in zip(self._names, self._states)
            if track.spikiness > SPIKY
        }
        late = {
            name: f"{name} comes {clock.slip / SECOND:.1f} s later after its stamp than it did: "
            "it has a backlog, or a clock was set"
            for name, clock in zip(self._names, self._clocks)
            if clock.slip > 2 * self._dt
        }
        return spiky | late | (self._sensors.problems if self._sensors else {})

    def doubt(self, degraded: bool) -> None:
        """Say whether the model misses. While it does, a sensor stuck at zero counts as frozen."""
        if self._sensors:
            self._sensors.doubted = degraded

    def add(self, reading: Reading) -> list[Sample]:
        """Take a reading; return the samples that are due."""
        samples = self.advance(reading.arrival)
        start = None
        for channel, raw in zip(reading.channels, reading.values):
            signal = self._signals[channel]
            value = raw * signal.scale + signal.offset
            if not abs(value) < LARGEST:
                self.dropped[f"missing or non-finite values of {self._names[channel]}"] += 1
            elif channel < len(self._states):
                time = self._add_state(channel, reading, value)
                start = time if channel == 0 else start
                if self._sensors:
                    self._sensors.add_state(channel, reading.arrival, raw)
            elif channel < len(self._states) + len(self._commands):
                self._commands[channel - len(self._states)].add(reading.arrival, value)
                if self._sensors:
                    self._sensors.add_command(channel, reading.arrival, raw)
            else:
                self._enabled = value != 0
        if not self._enabled:
            self._tick = None
            if start is not None:
                self.dropped["readings while not enabled"] += 1
        elif self._sensors and not self._sensors.sound:
            self._tick = start = None
        if self._tick is None:
            self._start(start, reading.arrival)
        while self._tick is not None and all(t.reaches(self._tick, self._dt) for t in self._states):
            samples += self._sample(self._tick)
        return samples

    def advance(self, now: int) -> list[Sample]:
        """Let time (ns) pass; return the samples that can wait no longer."""
        if self._now is not None and now < self._now - self._dt:
            self.dropped["breaks for a jump back in time"] += 1
            self._tick = self._now = None
            for state in self._states:
                state.clear()
            for command in self._commands:
                command.restart(now)
        self._now = now if self._now is None else max(now, self._now)
        samples = []
        while self._tick is not None and self._tick + self._dt < now:
            # The reading that tells a real jump from a spike is due about now: wait a little more.
            if any(t.suspect for t in self._states) and now < self._tick + 1.5 * self._dt:
                break
            samples += self._sample(self._tick)
        return samples

    def _add_state(self, channel: int, reading: Reading, value: float) -> int | None:
        track = self._states[channel]
        time = self._clocks[channel].time_of(reading.stamp, reading.arrival)
        if track.points and time < track.points[-1][0]:
            self.dropped[f"out-of-order values of {self._names[channel]}"] += 1
            return None
        if track.add(time, value):
            self.dropped[f"spikes in {self._names[channel]}"] += 1
        return time

    def _start(self, time: int | None, now: int) -> None:
        """Begin an episode at `time` if everything is there, and let go of older readings."""
        for command in self._commands:
            command.forget_before(now - 2 * self._dt)
        for state in self._states:
            while len(state.points) > 2 and state.points[1][0] < now - 2 * self._dt:
                state.points.popleft()
        if time is not None and time >= now - self._dt and not self.waiting_for:
            self._tick, self._episode = time, self._number

    def _sample(self, tick: int) -> list[Sample]:
        state = []
        for name, track in zip(self._names, self._states):
            value = track.at(tick, self._dt)
            if value is None:
                if self._number > self._episode:
                    self.dropped[f"breaks for a gap in {name}"] += 1
                self._tick = None
                return []
            state.append(value)
        command = tuple(track.mean(tick - self._dt, tick) for track in self._commands)
        self._tick = tick + self._dt
        self._number += 1
        return [Sample(self._number - 1, self._episode, tick, tuple(state), command)]
