"""From readings of a topic's or a log's own numbers to readings of the signals."""

from __future__ import annotations

import math
from collections.abc import Collection

from dknd_ros.data.functions import NO_OUTPUT, Formula
from dknd_ros.data.readings import SECOND, Reading
from dknd_ros.data.signals import Sampling, Signal

STALE = SECOND  # ns after which an argument from another topic no longer describes this moment
GLITCH = 3 * SECOND // 10  # ns for which a PWM output may be absent while the last one is held


class Deriver:
    """Computes the signals that are functions. It stands before the aligner, live and offline.

    `sources` are the channels that it takes. Channel i is signal i, or its first argument, and the
    other arguments follow the last signal. A function has a value whenever its first argument has.
    """

    def __init__(self, sampling: Sampling, pulses: Collection[int] = ()) -> None:
        """pulses: the channels that hold PWM although they are not written as `pwm(...)`."""
        signals = sampling.signals
        self.sources = [signal.arguments[0] if signal.function else signal for signal in signals]
        self.without_output = 0  # readings of a PWM that said "no output"
        self._count, self._states = len(signals), len(sampling.states)
        self._formulas: dict[int, tuple[Formula, list[int]]] = {}
        for channel, signal in enumerate(signals):
            if signal.function:
                others = range(len(self.sources), len(self.sources) + len(signal.arguments) - 1)
                self._formulas[channel] = signal.formula(), [channel, *others]
                self.sources += signal.arguments[1:]
        self._pulses = {*pulses, *(i for i, s in enumerate(signals) if s.function == "pwm")}
        self._latest: dict[int, tuple[int, float]] = {}  # each channel's arrival and value
        self._off_since: dict[int, int] = {}  # ns, for the outputs that are absent now
        self._off: set[int] = set()  # those that have been for longer than a glitch

    def apply(self, reading: Reading) -> Reading:
        """Turn a reading of `sources` into one of the signals, still without their own scales."""
        if not self._formulas and not self._pulses:
            return reading
        now, values = reading.arrival, {}
        for channel, value in zip(reading.channels, reading.values):
            self._latest[channel] = now, value
            if channel < self._count and (channel not in self._pulses or self._on(channel)):
                values[channel] = value
        for channel in values.keys() & self._formulas.keys():
            formula, inputs = self._formulas[channel]
            arguments = [self._argument(source, now) for source in inputs]
            known = all(map(math.isfinite, arguments))
            values[channel] = formula(*arguments) if known else math.nan
        if self._off:  # the command is unknown, so the episode must end here
            values = {channel: v for channel, v in values.items() if channel >= self._states}
        return Reading(now, reading.stamp, tuple(values), list(values.values()))

    def causes(self, waiting: Collection[int]) -> set[int]:
        """The channels of `sources` that keep these signals from having values."""
        if self._off:
            return set(self._off)
        inputs = (self._formulas[i][1] if i in self._formulas else [i] for i in waiting)
        return {channel for channels in inputs for channel in channels}

    def _argument(self, channel: int, now: int) -> float:
        arrival, value = self._latest.get(channel, (now, math.nan))
        source: Signal = self.sources[channel]
        return value * source.scale + source.offset if abs(now - arrival) <= STALE else math.nan

    def _on(self, channel: int) -> bool:
        """Whether a PWM's newest value is an output."""
        now, value = self._latest[channel]
        if value not in NO_OUTPUT:
            self._off_since.pop(channel, None)
            self._off.discard(channel)
            return True
        self.without_output += 1
        if abs(now - self._off_since.setdefault(channel, now)) >= GLITCH:
            self._off.add(channel)
        return False
