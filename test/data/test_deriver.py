"""Signals that are computed from what a sensor gives."""

import math

import numpy as np
import pytest

from dknd_ros.data.aligner import Aligner
from dknd_ros.data.deriver import Deriver
from dknd_ros.data.readings import DataError, Reading
from dknd_ros.data.samples import to_episodes
from dknd_ros.data.signals import Sampling, Signal

STEP = 100_000_000


def derived(signal, *rows):
    """The signal's value for each row of {source: value}, given one step apart."""
    deriver = Deriver(Sampling([signal], ["u"], 0.1))
    values = []
    for k, row in enumerate(rows):
        channels = [i for i, one in enumerate(deriver.sources) if one.source in row]
        raw = [row[deriver.sources[i].source] for i in channels]
        values += deriver.apply(Reading(k * STEP, 0, channels, raw)).values
    return values


@pytest.mark.parametrize(
    ("latitude", "east", "north"),
    [(0, 111.320, 110.574), (45, 78.847, 111.132), (-60, 55.8, 111.412)],
)
def test_a_thousandth_of_a_degree_has_its_length_on_the_ellipsoid(latitude, east, north):
    fix = {"lat": latitude + 0.001, "lon": 20.001}
    assert derived(f"east(lat, lon, {latitude}, 20)", fix) == pytest.approx([east], abs=0.005)
    assert derived(f"north(lat, lon, {latitude}, 20)", fix) == pytest.approx([north], abs=0.005)


def test_a_restart_elsewhere_on_the_site_finds_the_same_origin():
    start, later = {"lat": -33.7227, "lon": 150.674}, {"lat": -33.7259, "lon": 150.6801}
    for axis in ("east(lat, lon)", "north(lat, lon)"):
        assert derived(axis, start, later)[1] == derived(axis, later)[0]


def test_the_date_line_is_no_jump():
    rows = ({"lat": 0.01, "lon": 179.9995}, {"lat": 0.01, "lon": -179.9995})
    assert np.diff(derived("east(lat, lon)", *rows)) == pytest.approx(111.32, abs=0.01)


def test_a_receiver_without_a_fix_gives_no_position_and_no_origin():
    rows = [{"lat": a, "lon": b} for a, b in ((0, 0), (math.nan, 3e7), (1e8, 2e8))]
    values = derived("north(lat*1e-7, lon*1e-7)", *rows)
    np.testing.assert_allclose(values, [math.nan, math.nan, 0], atol=1e-6)


def test_a_velocity_on_the_map_is_turned_by_the_newest_heading_until_that_is_stale():
    rows = [{"yaw": 90}, *[{"vx": 1, "vy": 2}] * 11]
    assert derived("surge(vx, vy, yaw*deg)", *rows)[0] == pytest.approx(2)
    *fresh, stale = derived("sway(vx, vy, yaw*deg)", *rows)
    assert fresh == pytest.approx([-1] * 10) and math.isnan(stale)


def test_four_numbers_give_a_yaw_which_is_an_angle():
    row = {"a": 0, "b": 0, "c": math.sin(1.2), "d": math.cos(1.2)}
    assert derived("yaw(a, b, c, d)", row) == pytest.approx([2.4])
    assert Sampling(["pitch(a,b,c,d)", "yaw(a,b,c,d)"], ["u"], 0.1).angle_indices == (1,)


def test_pwm_runs_from_minus_one_to_one_about_its_trim():
    rows = [{"c": width} for width in (1100, 1305, 1510, 1900)]
    assert derived("pwm(c, 1100, 1510, 1900)", *rows) == [-1, -0.5, 0, 1]
    assert derived("pwm(c, 1100, 1100, 1900)", rows[0], rows[3]) == [0, 1]


@pytest.mark.parametrize("code", [0, 65535])
def test_no_output_is_bridged_for_a_moment_and_then_ends_the_episode(code):
    sampling = Sampling(["x"], ["pwm(c, 1100, 1500, 1900)*-1"], 0.1)
    deriver, aligner = Deriver(sampling), Aligner(sampling)
    widths = [code] * 5 + [1700] * 10 + [code] + [1700] * 10 + [code] * 30 + [1300] * 10
    samples = []
    for k, width in enumerate(widths):
        samples += aligner.add(deriver.apply(Reading(k * STEP, 0, (0, 1), [k, width])))
        if k == 50:
            assert deriver.causes(aligner.waiting_for) == {1}
    (first, before), (second, after) = to_episodes(samples)
    assert first[0] == 5 and 25 <= first[-1] <= 28 and 56 <= second[0] <= 57 and second[-1] == 65
    assert set(before[:, 0]) == {-0.5} and set(after[:, 0]) == {0.5}


@pytest.mark.parametrize("name", ["yaw(rad)", "pwm(us)", "east(m)", "f(x, y)", "surge (u, m/s)"])
def test_a_column_named_like_a_call_stays_a_column(name):
    assert Signal.parse(name) == Signal(name)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("east(a, b, 1)", r"write east\(LATITUDE, LONGITUDE\) or"),
        ("north(a, b, 150, -33)", "its origin must be a latitude"),
        ("pwm(a, 1900, 1500, 1100)", "must rise"),
        ("pwm(a, low, mid, high)", "MIN, TRIM, MAX"),
        ("surge(a, b, yaw(x, y, z, w))", "cannot be a function"),
    ],
)
def test_a_wrong_call_says_how_to_write_it(text, cause):
    with pytest.raises(DataError, match=cause):
        Sampling([text], ["u"], 0.1)
