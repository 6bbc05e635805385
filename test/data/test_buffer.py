import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from dknd_ros.atomic import replace_file
from dknd_ros.data.buffer import Buffer
from dknd_ros.data.buffer_file import read_buffer, write_buffer
from dknd_ros.data.readings import DataError
from dknd_ros.data.samples import Sample

import robots

FIXTURE = Path(__file__).parents[1] / "fixtures/buffer_v1.csv"


def fill(buffer, states, commands, first=0):
    for k, (state, command) in enumerate(zip(states, commands), first):
        buffer.add(Sample(k, 0, k, state, command))
        assert k % 37 or len(buffer) <= buffer.capacity


@pytest.mark.parametrize(("state", "command"), [([0, 0, 0], [0, 0]), ([1.5, 0, 0], [0.5, 0.5])])
def test_an_hour_at_the_dock_or_on_a_straight_line_pushes_nothing_out(state, command):
    buffer, random = Buffer(3000), np.random.default_rng(0)
    fill(buffer, *robots.boat(2000)[:2])
    fill(
        buffer,
        random.normal(state, 0.03, (36_000, 3)),
        random.normal(command, 0.01, (36_000, 2)),
        2000,
    )
    numbers = [sample.number for sample in buffer]
    assert numbers[:2000] == list(range(2000)) and numbers[-1] == 37_999
    assert len(numbers) <= 2500


def test_a_full_buffer_keeps_its_newest_samples_intact_and_in_order():
    buffer = Buffer(1000, intact=500)
    fill(buffer, *robots.boat(3030)[:2])
    numbers = [sample.number for sample in buffer]
    assert numbers == sorted(numbers) and len(numbers) > 850
    assert [sample.number for sample in buffer.since(2530)] == list(range(2530, 3030))
    assert [sample.number for sample in buffer.take_since(2950)] == list(range(2950, 3030))
    assert [sample.number for sample in buffer] == numbers[:-80]


def test_a_file_of_format_1_opens_whole_and_is_written_the_same(tmp_path):
    sampling, samples = read_buffer(FIXTURE)
    assert (sampling.dt, sampling.command_timeout, sampling.angle_indices) == (0.1, 0.5, (1,))
    assert samples[1:] == [
        Sample(8, 7, 1_100_000_000, (0.6, -3.1), (0.25,)),
        Sample(9, 9, 5_000_000_000, (0.0, 0.0), (1.0,)),
    ]
    write_buffer(tmp_path / "copy.csv", sampling, samples)
    assert (tmp_path / "copy.csv").read_bytes() == FIXTURE.read_bytes()


def test_a_file_of_format_2_has_a_pose_and_is_written_the_same(tmp_path):
    fixture = FIXTURE.with_name("buffer_v2.csv")
    sampling, samples = read_buffer(fixture)
    assert (sampling.twist_indices, sampling.pose_indices) == ((0, 1, 2), (3, 4, 5))
    assert sampling.angle_indices == (5,) and len(samples) == 3
    assert samples[1] == Sample(8, 7, 1_200_000_000, (1, 0, 0.5, 5e6 + 0.2, -3, -3.1), (0.25,))
    write_buffer(tmp_path / "copy.csv", sampling, samples)
    assert (tmp_path / "copy.csv").read_bytes() == fixture.read_bytes()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"0.25", b"0.26", "checksum"),
        (b'"format": 1', b'"format": 3', "format version is 3"),
        (b'"dt"', b'"td"', "not a usable buffer"),
        (b"# dknd", b"", "does not start like one"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, old, new, cause):
    (tmp_path / "bad.csv").write_bytes(FIXTURE.read_bytes().replace(old, new))
    with pytest.raises(DataError, match=cause):
        read_buffer(tmp_path / "bad.csv")


def test_a_write_cut_short_leaves_the_old_file_and_is_tidied_away_later(tmp_path):
    path = tmp_path / "kept"
    replace_file(path, b"old")
    code = (
        "import os, sys, pathlib; from dknd_ros.atomic import replace_file\n"
        "os.fsync = lambda _: os._exit(1)  # the power goes\n"
        "replace_file(pathlib.Path(sys.argv[1]), b'new')"
    )
    assert subprocess.run([sys.executable, "-c", code, path]).returncode == 1
    assert path.read_bytes() == b"old"
    (leftover,) = set(tmp_path.iterdir()) - {path}
    os.utime(leftover, (0, 0))
    replace_file(path, b"new")
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"new"
