import math

import numpy as np
import pytest

from dknd_ros.data.aligner import Aligner
from dknd_ros.data.readings import DataError, Reading
from dknd_ros.data.samples import to_episodes
from dknd_ros.data.signals import Sampling, Signal

EPOCH = 1_700_000_000 * 10**9
X, U, ENABLE = 0, 1, 2


def reading(channel, time, value, stamp=None):
    """Times are seconds after EPOCH."""
    stamp = 0 if stamp is None else EPOCH + round(stamp * 1e9)
    return Reading(EPOCH + round(time * 1e9), stamp, [channel], [value])


def ramp(period, end=5.0, start=0.0):
    return [reading(X, t, 2 * t) for t in np.arange(start, end, period)]


def align(readings, state="x", **settings):
    """The samples' times, states and commands, and the aligner."""
    aligner = Aligner(Sampling([state], ["u"], 0.1, **settings))
    if not any(U in r.channels for r in readings):
        readings = [reading(U, 0, 0.0), *readings]
    samples = [s for r in sorted(readings, key=lambda r: r.arrival) for s in aligner.add(r)]
    aligner.samples = samples
    columns = [((s.time - EPOCH) / 1e9, s.state[0], s.command[0]) for s in samples]
    return *np.reshape(columns, (-1, 3)).T, aligner


@pytest.mark.parametrize("period", [0.001, 0.033, 0.1, 0.13])
def test_a_sensor_of_any_rate_gives_its_value_at_each_tick(period):
    time, x, _, _ = align(ramp(period))
    np.testing.assert_allclose(np.diff(time), 0.1)
    # A reading within a tenth of a step is taken as it is, and so is one whose successor is late.
    np.testing.assert_allclose(x, 2 * time, atol=0.021 if period <= 0.1 else 0.061)
    assert len(time) >= 48


def test_a_sensor_much_slower_than_dt_is_held_rather_than_waited_for():
    time, x, _, aligner = align(ramp(0.5, 10))
    assert len(to_episodes(aligner.samples)[-1][0]) > 85
    assert np.abs(x - 2 * time).max() <= 0.6 + 1e-9


def test_a_command_is_held_from_its_arrival_and_averaged_over_the_step():
    time, _, u, aligner = align(
        [reading(U, 0, 1.0), reading(U, 0.225, 5.0, stamp=0.0), *ramp(0.1, 0.55)]
    )
    np.testing.assert_allclose(u, [1, 1, 1, 4, 5, 5])
    ((_, commands),) = to_episodes(aligner.samples)
    np.testing.assert_allclose(commands[:, 0], [1, 1, 4, 5, 5, 5])


def test_a_command_counts_as_neutral_after_its_timeout_and_before_it_first_comes():
    readings = [reading(U, 0.2, 1900.0), *ramp(0.1, 0.65)]
    _, _, u, _ = align(readings, command_timeout=0.25, command_neutral=[1500])
    np.testing.assert_allclose(u, [1500, 1500, 1500, 1900, 1900, 1700, 1500])


@pytest.mark.parametrize("offset", [0, -3600, 0.4, -1.6e9])
def test_stamps_on_any_clock_keep_their_spacing_through_bursts(offset):
    stamps = np.arange(0, 5, 0.02)
    arrivals = np.ceil(stamps / 0.06) * 0.06
    time, x, _, _ = align([reading(X, a, 2 * t, t + offset) for a, t in zip(arrivals, stamps)])
    np.testing.assert_allclose(x, 2 * time, atol=1e-5)
    assert len(time) >= 49


def test_a_stamp_that_never_changes_or_starts_again_is_not_believed():
    for stamp in (lambda t: 7.0, lambda t: t % 2.5 + 900):
        time, x, _, _ = align([reading(X, t, 2 * t, stamp(t)) for t in np.arange(0, 5, 0.05)])
        np.testing.assert_allclose(x, 2 * time, atol=1e-5)
        assert len(time) == 50


def test_degrees_are_scaled_and_angles_go_the_short_way_round():
    readings = [reading(X, t, (100 * t + 180) % 360 - 180) for t in np.arange(0, 8, 0.07)]
    time, x, _, aligner = align(readings, "heading*deg", angles=["heading"])
    np.testing.assert_allclose(np.exp(1j * x), np.exp(1j * np.radians(100 * time)), atol=0.013)
    assert not aligner.dropped


def test_a_spike_is_dropped_and_counted_but_a_real_jump_stays():
    values = np.random.default_rng(0).normal(0, 0.01, 100)
    values[60:] += 3
    spiky = values.copy()
    spiky[[30, 80]] = 125, -125
    _, x, _, aligner = align([reading(X, k / 20, value) for k, value in enumerate(spiky)])
    np.testing.assert_allclose(x, values[::2], atol=0.05)
    assert aligner.dropped == {"spikes in x": 2}


def test_a_gap_starts_a_new_episode():
    time, _, _, aligner = align([*ramp(0.1, 2), *ramp(0.1, 5, 3.03)])
    assert len(to_episodes(aligner.samples)) == 2
    assert not ((time > 2.15) & (time < 3)).any()
    assert aligner.dropped == {"breaks for a gap in x": 1}


def test_nothing_is_sampled_while_not_enabled():
    switches = [reading(ENABLE, t, value) for t, value in ((0.95, 1), (1.95, 0), (2.95, 1))]
    time, _, _, aligner = align([*switches, *ramp(0.1, 3.95)], enable="armed")
    np.testing.assert_allclose(time, np.r_[10:20, 30:40] / 10)
    assert aligner.dropped == {"readings while not enabled": 20}


@pytest.mark.parametrize("seed", range(25))
def test_any_stream_gives_timely_bounded_samples_that_timers_do_not_change(seed):
    random, readings, time = np.random.default_rng(seed), [], EPOCH
    dt = int(random.choice([10**7, 10**8]))
    for _ in range(600):
        time += int(
            random.choice([random.exponential(dt / 3), 20 * dt, -30 * dt], p=[0.99, 0.007, 0.003])
        )
        value = random.choice([random.uniform(-1, 1), np.nan, np.inf], p=[0.96, 0.02, 0.02])
        stamp = int(random.choice([0, time - random.integers(dt)]))
        readings.append(Reading(time, stamp, [int(random.integers(3))], [float(value)]))
    sampling = Sampling(["a", "b"], ["u"], dt / 1e9, command_timeout=seed % 2 * 3 * dt / 1e9)
    offline, live = Aligner(sampling), Aligner(sampling)
    expected = [sample for r in readings for sample in offline.add(r)]
    found = []
    for before, now in zip([readings[0], *readings], readings):
        for moment in range(before.arrival, now.arrival, dt // 10):
            for sample in live.advance(moment):
                assert moment - sample.time <= 1.1 * dt
                found.append(sample)
        found += live.add(now)
    assert found == expected and len(found) > 30
    assert np.abs([[*s.state, *s.command] for s in found]).max() <= 1 + 1e-9
    for before, after in zip(found, found[1:]):
        assert after.number == before.number + 1
        assert not after.follows(before) or after.time - before.time == dt


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("/rc:channels[2]*-0.0025+3.775", Signal("/rc:channels[2]", -0.0025, 3.775)),
        ("rudder [deg] * deg", Signal("rudder [deg]", math.pi / 180)),
        ("torque [N*m]", Signal("torque [N*m]")),
        ("x*1e-3 - 2", Signal("x", 0.001, -2)),
    ],
)
def test_a_signal_may_end_in_a_scale_and_an_offset(text, expected):
    assert Signal.parse(text) == expected


def test_a_quaternions_yaw_is_an_angle_by_itself():
    states = ["/imu:orientation.pitch", "/imu:orientation.yaw", "/gyro:yaw"]
    assert Sampling(states, ["u"], 0.1).angle_indices == (1,)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"angles": ["y"]}, "not a state"),
        ({"commands": ["x"]}, "in both"),
        ({"commands": ["u*0"]}, "not zero"),
        ({"command_neutral": [1, 2]}, "one finite number for each"),
        ({"states": list("x" * 33)}, "1 to 32"),
    ],
)
def test_wrong_settings_are_named(settings, cause):
    with pytest.raises(DataError, match=cause):
        Sampling(**{"states": ["x"], "commands": ["u"], "dt": 0.1} | settings)


def test_a_start_from_rest_is_not_clipped_when_messages_take_time_to_arrive():
    values = np.random.default_rng(0).normal(0, 0.001, 60) + 0.3 * (np.arange(60) >= 40)
    _, x, _, _ = align([reading(X, k / 10 + 0.02, v, k / 10) for k, v in enumerate(values)])
    np.testing.assert_allclose(x, values)


def test_a_sensor_that_falls_behind_its_stamps_is_named_for_a_minute():
    def lagging(end):
        return [reading(X, t + np.clip(t - 5, 0, 3), 2 * t, t) for t in np.arange(0, end, 0.1)]

    assert not align(lagging(5))[3].problems and not align(lagging(75))[3].problems
    assert "x comes 3.0 s later after its stamp" in align(lagging(20))[3].problems["x"]
