"""The bounds follow the recent errors, and how bold the plan is."""

import numpy as np
import pytest

import dknd_ros
from dknd_ros.model.widening import SLOPE, boldness, from_trials

import robots


def rover(seed, steps=3000):
    """It rests for long spells, and each of its moves finds another grip."""
    random, y = np.random.default_rng(seed), np.zeros((steps, 1))
    u, grip = (np.repeat(random.uniform(*r, steps // 10), 10) for r in ((-1, 1), (0.7, 1.3)))
    u *= np.arange(steps) % 300 >= 200
    for k in range(steps - 1):
        y[k + 1] = 0.8 * y[k] + 0.2 * grip[k] * u[k]
    return y + 0.005 * random.standard_normal(y.shape), u[:, None]


@pytest.fixture(scope="module")
def model():
    return dknd_ros.fit([rover(0)], 0.1, time_budget=0)


def test_after_a_rest_the_bounds_are_wider_from_where_a_plan_sets_off(model):
    past, between, plan = robots.window(rover(1), 490, 150)
    assert not between.any() and not plan[:10].any() and plan[10:].all()
    moving, resting = (model.plan_bounds(past, between, p) for p in (plan, 0 * plan))
    np.testing.assert_allclose(moving[:10], resting[:10])
    assert (moving[10:] > 1.5 * resting[10:]).all()


@pytest.mark.parametrize("slope", [0, 0.8])
def test_the_trials_show_how_errors_grow_with_boldness(slope):
    random = np.random.default_rng(0)
    bold = random.normal(-1, 1, 5000)
    levels = abs(random.standard_normal((5000, 1))) * np.exp(slope * (bold + 1))[:, None]
    factor, found, usual = from_trials(levels, bold, 10_000)
    assert found == pytest.approx(slope, abs=0.08) and usual == pytest.approx(-1, abs=0.05)
    assert factor == pytest.approx(1.75, rel=0.05)  # holds 92 % of a Gaussian


def test_trials_that_are_all_alike_leave_the_slope_as_it_was():
    assert from_trials(np.full((100, 1), 3.0), np.zeros(100), 100)[1] == pytest.approx(SLOPE)


def test_boldness_has_a_limit_and_leaves_out_the_weathers_commands():
    plans = np.array([[[0, 9.0], [1e9, 9], [0, 9]]])
    np.testing.assert_allclose(np.exp(boldness(plans, 0, np.ones(1))), [[0.05, 5, 5]], rtol=1e-4)
