"""The cost of what follows the MPC's horizon."""

import dataclasses

import numpy as np
import pytest

from dknd_ros.model import arx

pytest.importorskip("daqp")

from dknd_ros.control.limits import Limits  # noqa: E402
from dknd_ros.control.mpc import Mpc  # noqa: E402
from dknd_ros.control.tail import DOUBLINGS, tail  # noqa: E402

WEIGHTS, CHANGES = (1.0, 0.0, 2.0), (3.0, 5.0)
WIDE = Limits(*np.outer([-50, 50, 0, np.inf], np.ones(2)))


def first_command(model, horizon, rows):
    """Of a robot that is exactly the model's `arx`."""
    mpc, random = Mpc(horizon, np.array(CHANGES), np.array([0.3, 0.1])), np.random.default_rng(0)
    plans = mpc.plan + np.eye(2 * horizon + 1, 2 * horizon, -1).reshape(-1, horizon, 2)
    weights = arx.solved(model.arrays["arx"], model.scaling)
    weights, past = (
        np.tile(x, (len(plans), 1, 1)) for x in (weights, random.normal(0, 0.1, (arx.LAGS, 3)))
    )
    paths = arx.forecasts(weights, past, np.pad(plans, [(0, 0), (arx.LAGS - 1, 0), (0, 0)]))
    jacobian = (paths[1:] - paths[0]).reshape(2 * horizon, -1).T
    target = np.array([[1.0, 0, 0.2]])
    return mpc.improve(paths[0], jacobian, target, np.array(WEIGHTS), WIDE, (), rows)


def test_a_short_plan_with_a_tail_starts_as_a_long_one_does(boat_model):
    far = first_command(boat_model, 4 + 2**DOUBLINGS, None)
    rows = tail(boat_model, WEIGHTS, CHANGES)
    assert first_command(boat_model, 5, rows) == pytest.approx(far, abs=1e-5)
    assert first_command(boat_model, 5, None) != pytest.approx(far, abs=1e-2)


def test_a_plan_that_is_too_short_for_a_tail_does_without(boat_model):
    rows = tail(boat_model, WEIGHTS, CHANGES)
    assert (first_command(boat_model, 4, rows) == first_command(boat_model, 4, None)).all()


@pytest.mark.parametrize("weights", [WEIGHTS, (0.0, 0.0, 0.0)])
def test_weights_of_zero_have_a_tail(boat_model, weights):
    rows = tail(boat_model, weights, (0.0, 0.0))
    assert np.isfinite(rows).all() and rows.any() == any(weights)


def test_some_models_have_none(boat_model, outdoor_model):
    assert tail(boat_model.unmixed, WEIGHTS, CHANGES) is None  # as in the formats before 4
    assert tail(outdoor_model, (1.0,) * 6, CHANGES) is None
    exploding = boat_model.arrays["arx"].copy()
    exploding[:, -3:] *= 1e200
    model = dataclasses.replace(boat_model, arrays={**boat_model.arrays, "arx": exploding})
    with np.errstate(all="ignore"):
        assert tail(model, WEIGHTS, CHANGES) is None
