"""A robot that only moves more than it did in its model's data must not be stopped for it."""

import dataclasses

import numpy as np
import pytest

from dknd_ros.control.trust import SPAN, Trust
from dknd_ros.data.signals import Sampling
from dknd_ros.learning.fit import fit_model
from dknd_ros.logs.sampling import sample_log
from dknd_ros.sim.plant import drive
from dknd_ros.sim.vessels import Catamaran


def objection(model, y, u):
    settings = {"state_weights": [], "horizon": 20, "learning_time": 0, "reference_timeout": 1}
    trust = Trust(settings | {"commands": model.commands, "dt": model.dt})
    trust.consider(model, 0)
    for end in range(SPAN, len(y), 5):
        trust.check(model, y[end - SPAN : end], u[end - SPAN : end - 1])
    return trust.why_not


@pytest.mark.parametrize(("distance", "trusted"), [(1.3, True), (-1, False)])
def test_after_gentle_data_a_fast_robot_may_go_farther_than_predicted_but_not_the_other_way(
    outdoor_model, distance, trusted
):
    arrays = outdoor_model.arrays
    gentle = arrays | {"baseline_error": arrays["baseline_error"] / 10}
    y, u, _ = drive(Catamaran(), lambda _: np.ones(2), 100, 0.2)
    y[:, 3:5] *= distance
    found = objection(dataclasses.replace(outdoor_model, arrays=gentle), y, u)
    assert not found if trusted else "stopped predicting" in found


def test_a_real_ship_is_trusted_through_a_zigzag_that_is_faster_than_its_data(real_logs):
    twist = ["u_velo [m/s]", "vm_velo [m/s]", "r_angvelo [rad/s]"]
    pose = ["x_position_mid [m]", "y_position_mid [m]", "psi_hat [rad]"]
    sampling = Sampling([], ["n_prop [rps]", "delta_rudder [rad]"], 0.5, pose=pose, twist=twist)
    first, _, third, [zigzag] = (
        sample_log(path, sampling).episodes for path in sorted(real_logs.glob("esso_osaka/*.csv"))
    )
    assert not objection(fit_model(first + third, 0.5, sampling=sampling), *zigzag)
