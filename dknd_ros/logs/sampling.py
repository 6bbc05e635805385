"""Samples from a log, through the aligner that the recorder uses."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from dknd_ros.data.aligner import Aligner
from dknd_ros.data.buffer_file import is_buffer, read_buffer
from dknd_ros.data.deriver import Deriver
from dknd_ros.data.readings import DataError, nearest
from dknd_ros.data.samples import Episode, Sample, to_episodes
from dknd_ros.data.signals import Sampling
from dknd_ros.logs import open_log


class SampledLog(NamedTuple):
    samples: list[Sample]
    notes: list[str]  # what was guessed and what was dropped

    @property
    def episodes(self) -> list[Episode]:
        return to_episodes(self.samples)


def sample_log(path: Path, sampling: Sampling, **options: Any) -> SampledLog:
    """Read a bag, a CSV file or a saved buffer. The options are those of `open_log`."""
    if is_buffer(path):
        return SampledLog(_from_buffer(path, sampling), [])
    log = open_log(path, dt=sampling.dt, **options)
    aligner = Aligner(sampling)
    deriver = Deriver(sampling)
    sources = [signal.source for signal in deriver.sources]
    readings = map(deriver.apply, log.read(sources))
    samples = [sample for reading in readings for sample in aligner.add(reading)]
    notes = [
        *log.notes,
        *(f"{cause[0].upper()}{cause[1:]}: {n}." for cause, n in aligner.dropped.items()),
    ]
    if not samples:
        absent = [sources[channel] for channel in sorted(aligner.waiting_for)]
        notes.append(
            f"No sample could be made: no moment had a value of {absent or 'every signal'}."
        )
    return SampledLog(samples, notes)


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

    states, commands = (
        positions(wanted.states, held.states),
        positions(wanted.commands, held.commands),
    )
    return [
        s._replace(state=[s.state[i] for i in states], command=[s.command[j] for j in commands])
        for s in samples
    ]
