"""A spike in a past of the user's own is bridged, and real motion is not."""

import numpy as np
import pytest

from dknd_ros.model.scaling import wrap
from dknd_ros.model.spikes import despiked

import robots


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("at", [1, 10, 17])
def test_a_spike_on_a_ramp_is_bridged(at, width):
    ramp = 0.1 * np.arange(20.0)[:, None] * [1, -1]
    spiked = ramp.copy()
    spiked[at : at + width] += 30
    np.testing.assert_allclose(despiked(spiked, np.ones(2), []), ramp, atol=0.1 * width - 0.0499)


def test_steps_pulses_of_three_samples_and_the_newest_sample_stay():
    past = np.c_[[0, 0, 9, 9, 9, 0, 0, 0, 5, 20, 20, 20, 40, 40, 40, -50.0]]
    np.testing.assert_array_equal(despiked(past, np.ones(1), []), past)


def test_little_of_a_noise_that_is_larger_than_in_the_fit_passes_for_spikes():
    past = np.random.default_rng(0).standard_normal((2000, 1))
    assert np.mean(despiked(past, np.ones(1), []) != past) < 0.1  # a quarter, by the limit alone


def test_an_angle_that_wraps_to_and_fro_has_no_spikes_but_one_that_flips_has():
    past = wrap(np.pi + 0.01 * np.random.default_rng(0).standard_normal((50, 1)))
    np.testing.assert_array_equal(despiked(past, np.array([0.1]), [0]), past)
    flipped = past - 3 * (np.arange(50) == 30)[:, None]
    assert abs(wrap(despiked(flipped, np.array([0.1]), [0]) - past)).max() < 0.05


@pytest.mark.parametrize("size", [20, -1e9])
@pytest.mark.parametrize("age", [1, 4, 40])
@pytest.mark.parametrize(
    ("name", "robot"), [("boat_model", robots.boat), ("outdoor_model", robots.outdoors)]
)
def test_a_spike_moves_a_prediction_by_less_than_its_bounds(request, name, robot, age, size):
    model = request.getfixturevalue(name)
    past, *rest = question = robots.window(robot(300, seed=3), 250, 200)
    spiked = past.copy()
    spiked[-1 - age, :3] += size
    moved = model.predict(spiked, *rest) - model.predict(*question)
    assert (abs(moved) < model.plan_bounds(*question)).all()
