"""Samples from a log, through the deriver and the aligner that the recorder uses."""

from __future__ import annotations

import math
from array import array
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from dknd_ros.data.aligner import Aligner
from dknd_ros.data.buffer_file import is_buffer, read_buffer
from dknd_ros.data.deriver import Deriver
from dknd_ros.data.readings import DataError, nearest
from dknd_ros.data.samples import Episode, Sample
from dknd_ros.data.signals import Sampling
from dknd_ros.logs import Log, open_log
from dknd_ros.logs.doubts import PULSES, looks_like_pwm, surely_pwm
from dknd_ros.logs.log import counted
from dknd_ros.logs.trace import Trace, choose_dt

Progress = Callable[[float], None]
_RATE_SPAN = 0.5  # s over which a pose is differenced, so that its noise does not hide its speed


class SampledLog:
    """A log's samples, packed into arrays: as objects, a day's would take gigabytes."""

    def __init__(self, path: Path, sampling: Sampling, samples: Iterable[Sample]) -> None:
        self.path = path
        self.notes: list[str] = []  # what was guessed and what was dropped
        labels, values = array("q"), array("d")
        for sample in samples:
            labels.extend((sample.number, sample.episode, sample.time))
            values.extend((*sample.state, *sample.command))
        n, m = len(sampling.states), len(sampling.commands)
        self._labels = np.asarray(labels).reshape(-1, 3)
        self.states, self.commands = np.split(np.asarray(values).reshape(-1, n + m), [n], axis=1)

    @property
    def samples(self) -> list[Sample]:
        rows = zip(self._labels.tolist(), self.states.tolist(), self.commands.tolist())
        return [
            Sample(number, episode, time, tuple(x), tuple(u))
            for (number, episode, time), x, u in rows
        ]

    @cached_property
    def episodes(self) -> list[Episode]:
        """As `to_episodes` gives them."""
        numbers, episodes = np.diff(self._labels[:, :2], axis=0).T
        breaks = np.flatnonzero((numbers != 1) | (episodes != 0)) + 1
        runs = zip(np.split(self.states, breaks), np.split(self.commands, breaks))
        return [(x, np.vstack([u[1:], u[-1:]])) for x, u in runs if len(x)]


def sample_log(path: Path, sampling: Sampling, **options: Any) -> SampledLog:
    """Read a log or a saved buffer. The options are those of `open_log`."""
    if is_buffer(path):
        return SampledLog(path, sampling, _from_buffer(path, sampling))
    return sample(open_log(path, dt=sampling.dt, **options), sampling)


def sample(log: Log, sampling: Sampling, progress: Progress = lambda _: None) -> SampledLog:
    """Sample an open log; and again, if a command turns out to be PWM with gaps in its output."""
    result = _sampled(log, sampling, (), progress)
    suspects = {}
    for channel, values in enumerate(result.commands.T, len(sampling.states)):
        signal = sampling.signals[channel]
        raw = (values - signal.offset) / signal.scale
        usual = (raw >= PULSES[0]) & (raw <= PULSES[1])
        if not signal.function and usual.any() and not usual.all():
            suspects[channel] = signal.source
    traces = log.traces(list(suspects.values())) if suspects else []
    alike = {channel: trace for channel, trace in zip(suspects, traces) if looks_like_pwm(trace)}
    pulses = [channel for channel, trace in alike.items() if surely_pwm(trace)]
    for channel in pulses:
        log.note(f"Took {suspects[channel]!r} to be PWM, in which 0 and 65535 are no output.")
    result = _sampled(log, sampling, pulses, progress) if pulses else result
    for name in (suspects[channel] for channel in alike if channel not in pulses):
        result.notes.append(
            f"Took the zeros of {name!r} to be commands. If it is PWM and they are no output, "
            f"give pwm({name}, MIN, TRIM, MAX)."
        )
    return result


def state_traces(log: Log, sampling: Sampling) -> list[Trace]:
    """The trace of each state's source, or of a function's first argument."""
    return log.traces([one.source for one in Deriver(sampling).sources[: len(sampling.states)]])


def step_for(sampling: Sampling, traces: Sequence[Trace]) -> tuple[float, str]:
    """A step (s) for the states' traces, and why. A pose counts by how its speed changes."""
    rates = list(traces)
    for i in sampling.pose_indices:
        name, times, values = traces[i]
        span = math.ceil(_RATE_SPAN / traces[i].period) if traces[i].period > 0 else 1
        if len(values) > 2 * span:
            moved = np.pad(values[span:] - values[:-span], (0, span), "edge")
            rates[i] = Trace(name, times, 0 * values if sampling.twist else moved)
    return choose_dt(rates)


def _sampled(
    log: Log, sampling: Sampling, pulses: Collection[int], progress: Progress
) -> SampledLog:
    deriver, aligner = Deriver(sampling, pulses), Aligner(sampling)
    sources = [signal.source for signal in deriver.sources]

    def samples() -> Iterator[Sample]:
        for count, reading in enumerate(log.read(sources)):
            if count % 4096 == 0:
                progress(log.share_read)
            yield from aligner.add(deriver.apply(reading))

    result = SampledLog(log.path, sampling, samples())
    dropped = (f"{cause[0].upper()}{cause[1:]}: {n}." for cause, n in aligner.dropped.items())
    result.notes = [*log.notes, *dropped]
    if deriver.without_output:
        result.notes.append(
            f"Left out {counted(deriver.without_output, 'PWM value')} of no output."
        )
    if not len(result.states):
        absent = [sources[channel] for channel in sorted(deriver.causes(aligner.waiting_for))]
        result.notes.append(
            f"No sample could be made: no moment had a value of {absent or 'every signal'}."
        )
    return result


def _from_buffer(path: Path, wanted: Sampling) -> list[Sample]:
    held, samples = read_buffer(path)
    if not math.isclose(held.dt, wanted.dt):
        raise DataError(f"{path} holds samples {held.dt:g} s apart, not {wanted.dt:g} s")

    def positions(names: Sequence[str], among: Sequence[str]) -> list[int]:
        for name in names:
            if name not in among:
                raise DataError(
                    f"{path} has no {name!r} there; the nearest are {nearest(name, among)}"
                )
        return [among.index(name) for name in names]

    states = positions(wanted.states, held.states)
    commands = positions(wanted.commands, held.commands)
    return [
        s._replace(state=[s.state[i] for i in states], command=[s.command[j] for j in commands])
        for s in samples
    ]
