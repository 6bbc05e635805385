"""Samples from a log, through the aligner that the recorder uses."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

from dknd_ros.data.aligner import Aligner
from dknd_ros.data.logs import open_log
from dknd_ros.data.samples import Episode, Sample, to_episodes
from dknd_ros.data.signals import Sampling


class SampledLog(NamedTuple):
    samples: list[Sample]
    notes: list[str]  # what was guessed and what was dropped

    @property
    def episodes(self) -> list[Episode]:
        return to_episodes(self.samples)


def sample_log(path: str | Path, sampling: Sampling, **reading: Any) -> SampledLog:
    log = open_log(path, dt=sampling.dt, **reading)
    aligner = Aligner(sampling)
    sources = [signal.source for signal in sampling.signals]
    samples = [sample for reading in log.read(sources) for sample in aligner.add(reading)]
    dropped = [f"{count} {cause}" for cause, count in aligner.dropped.items() if count]
    return SampledLog(samples, [*log.notes, *dropped])
