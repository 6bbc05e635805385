"""However a table tells the time, its rows land on the same clock."""

import numpy as np
import pytest

from dknd_ros.data.readings import DataError
from dknd_ros.logs import open_log

from csv_forms import CLOCKS, STEP

ROWS = range(150)
CLEAN = [k * STEP for k in ROWS]


@pytest.fixture
def opened(tmp_path):
    def write_and_open(name, stamps, **flags):
        lines = [f"{name},x"] if name else []
        lines += [f"{stamp},{k * 7 % 11}.5" for k, stamp in enumerate(stamps)]
        (tmp_path / "log.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return open_log(tmp_path / "log.csv", **flags)

    return write_and_open


def arrivals(log):
    return [reading.arrival for reading in log.read(log.signals()[-1:])]


@pytest.mark.parametrize("name", CLOCKS)
def test_each_clock_gives_the_same_times(opened, name):
    log = opened(name, map(CLOCKS[name], ROWS), dt=0.5)
    assert log.signals() == ["x"]
    assert arrivals(log) == CLEAN
    assert any(note.startswith("Took the time from") for note in log.notes)


def test_a_units_row_gives_the_unit(tmp_path):
    (tmp_path / "log.csv").write_text("time,x\n[ms],[m]\n0,1\n1,2\n2,1\n")
    assert arrivals(open_log(tmp_path / "log.csv")) == [0, 10**6, 2 * 10**6]


@pytest.mark.parametrize(("step", "units"), [(1, "s or ms"), (1000, "ms or us")])
def test_an_unclear_unit_asks_for_the_flag(opened, step, units):
    stamps = [step * k for k in ROWS]
    with pytest.raises(DataError, match=f"--time-unit {units}"):
        arrivals(opened("time", stamps))
    assert arrivals(opened("time", stamps, time_unit="ms"))[1] == step * 10**6


def test_a_file_without_times_is_listed_but_read_only_with_a_flag(opened):
    stamps = [0.02 * k for k in ROWS]
    log = opened("distance", stamps)
    assert not log.timed
    assert log.signals() == ["distance", "x"]
    with pytest.raises(DataError, match="--time COLUMN.*--dt"):
        arrivals(log)
    assert arrivals(opened("distance", stamps, dt=0.04)) == [2 * time for time in CLEAN]
    assert arrivals(opened("distance", stamps, time="distance")) == CLEAN
    assert arrivals(opened("t", stamps, time="none", dt=0.04))[1] == 2 * STEP


@pytest.mark.parametrize("name", ["T", "loop_time", "dt"])
def test_a_column_that_only_sounds_like_the_time_stays_a_signal(opened, name):
    log = opened(name, [k % 2 for k in ROWS], dt=0.02)
    assert log.signals() == [name, "x"]
    assert arrivals(log) == CLEAN


def test_an_unnamed_rising_column_is_not_taken_for_the_time_silently(opened):
    with pytest.raises(DataError, match="--time 0 if it is"):
        arrivals(opened("", [k**1.5 for k in ROWS], dt=0.02))
    with pytest.raises(DataError, match="--time none"):
        opened("", [k / 10 for k in ROWS], dt=0.02).read(["0"])


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("jitter", [0.01, 0.25])
def test_jitter_is_undone_while_gaps_and_jumps_stay(opened, seed, jitter):
    ticks = np.r_[0:100, 101:200, 500:600, 50:150]
    noise = np.random.default_rng(seed).uniform(-jitter, jitter, len(ticks))
    log = opened("t", 0.02 * (ticks + noise))
    assert arrivals(log) == list(ticks * STEP)
    assert any("Evened out" in note for note in log.notes)


@pytest.mark.parametrize("tick", [30, 40, 100, 1000])
@pytest.mark.parametrize("start", [0, 60])
def test_stamps_of_a_coarse_clock_are_spread_over_their_rows(opened, tick, start):
    stamps = [(start + 20 * k) // tick * tick for k in range(300)]
    assert arrivals(opened("time_ms", stamps)) == [k * STEP for k in range(300)]


@pytest.mark.parametrize("every", [7, 50])
def test_a_stamp_that_stuck_is_put_back(opened, every):
    stamps = [20 * (k - (k % every == 3)) for k in ROWS]
    assert arrivals(opened("time_ms", stamps)) == CLEAN


@pytest.mark.parametrize("seed", range(10))
def test_irregular_times_are_kept(opened, seed):
    times = np.r_[0, np.cumsum(np.random.default_rng(seed).integers(5, 40, 200))]
    assert arrivals(opened("time_ms", times)) == list(times * 10**6)


def test_a_change_of_rate_is_kept(opened):
    times = np.r_[0:2000:20, 2000:4500:25]
    assert arrivals(opened("time_ms", times)) == list(times * 10**6)


def test_sparse_rows_keep_their_own_times(tmp_path):
    rows = [f"17000000{k:02}.0,{k},\n17000000{k:02}.45,,{-k}\n" for k in range(20)]
    (tmp_path / "log.csv").write_text("__time,/odom/x,/cmd/u\n" + "".join(rows))
    readings = list(open_log(tmp_path / "log.csv").read(["/odom/x", "/cmd/u"]))
    assert readings[2:4] == [(10**9, 0, (0,), [1]), (1_450_000_000, 0, (1,), [-1])]


@pytest.mark.parametrize(
    "flags", [{"dt": 0}, {"time_unit": "weeks"}, {"decimal": ";"}, {"time": "clock"}]
)
def test_a_wrong_flag_is_refused_on_opening(opened, flags):
    with pytest.raises(DataError):
        opened("t", [0.1, 0.2], **flags)
