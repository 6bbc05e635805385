"""A saved buffer: a CSV of samples under a comment line that says how they were taken."""

from __future__ import annotations

import csv
import dataclasses
import io
import json
import math
import zlib
from collections.abc import Iterable
from pathlib import Path

from dknd_ros.atomic import replace_file
from dknd_ros.data.readings import DataError
from dknd_ros.data.samples import Sample
from dknd_ros.data.signals import Sampling

FORMAT = 2
_MARK = b"# dknd buffer "
_MAX_BYTES = 2**29


def is_buffer(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(len(_MARK)) == _MARK


def write_buffer(path: Path, sampling: Sampling, samples: Iterable[Sample]) -> None:
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(["time [ns]", "number", "episode", *sampling.states, *sampling.commands])
    table.writerows((s.time, s.number, s.episode, *s.state, *s.command) for s in samples)
    body = text.getvalue().encode()
    header = {"format": FORMAT, "crc32": zlib.crc32(body), **dataclasses.asdict(sampling)}
    if not sampling.pose:  # which is all that format 2 adds, so older releases can read it
        del header["pose"], header["twist"]
        header["format"] = 1
    replace_file(path, _MARK + json.dumps(header).encode() + b"\n" + body)


def read_buffer(path: Path) -> tuple[Sampling, list[Sample]]:
    try:
        if not is_buffer(path) or path.stat().st_size > _MAX_BYTES:
            raise DataError("it does not start like one, or is too large")
        line, _, body = path.read_bytes().partition(b"\n")
        header = dict(json.loads(line[len(_MARK) :]))
        if (found := header.pop("format")) not in range(1, FORMAT + 1):
            raise DataError(f"its format version is {found!r}; this release reads 1 to {FORMAT}")
        body = body.replace(b"\r\n", b"\n")
        if header.pop("crc32") != zlib.crc32(body):
            raise DataError("it is damaged or was edited: its checksum does not match")
        sampling = Sampling(**header)
        n, m = len(sampling.states), len(sampling.commands)
        samples = []
        for time, number, episode, *cells in list(csv.reader(io.StringIO(body.decode())))[1:]:
            values = tuple(map(float, cells))
            if len(values) != n + m or not all(map(math.isfinite, values)):
                raise DataError(f"sample {number} is malformed")
            samples.append(Sample(int(number), int(episode), int(time), values[:n], values[n:]))
        return sampling, samples
    except (ValueError, TypeError, KeyError, AttributeError, csv.Error) as error:
        raise DataError(f"{path} is not a usable buffer: {error}") from error


def read_samples(wanted: Sampling, path: Path) -> list[Sample]:
    """The samples of a buffer that was recorded with these settings."""
    sampling, samples = read_buffer(path)
    if not sampling.same_as(wanted):
        raise DataError(f"it was recorded with other settings: {sampling}")
    return samples
