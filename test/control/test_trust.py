"""Which models may drive. Moving more than in a model's data is no reason to stop a robot."""

import dataclasses

import numpy as np
import pytest
from scipy.signal import lfilter

from dknd_ros.control.trust import SPAN, Aim, Trust
from dknd_ros.data.signals import Sampling
from dknd_ros.learning.fit import fit_model
from dknd_ros.logs.sampling import sample_log
from dknd_ros.sim.plant import RandomSteps, drive
from dknd_ros.sim.vessels import Catamaran


def objection(model, y, u, aim=None, **given):
    settings = {"state_weights": [], "horizon": 20, "learning_time": 0, "reference_timeout": 1}
    trust = Trust(settings | {"commands": model.commands, "dt": model.dt} | given)
    trust.consider(model, 0)
    for end in range(SPAN, len(y), 5):
        trust.check(model, y[end - SPAN : end], u[end - SPAN : end - 1], aim)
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


@pytest.mark.parametrize(
    ("wiring", "culprit"), [([1, -1], "u1"), ([-1, -1], "every command"), ([1, 0.3], None)]
)
def test_a_reversed_thruster_is_named_under_gentle_commands_and_a_weak_one_drives_on(
    outdoor_model, wiring, culprit
):
    helm = RandomSteps([-0.4, -0.4], [0.4, 0.4], range(5, 15), 0)
    y, u, _ = drive(Catamaran(), lambda _: helm() * wiring, 200, 0.2)
    found = objection(outdoor_model, y, u / wiring)
    assert found.endswith(f"; {culprit} seems to act backwards") if culprit else not found


def test_a_frozen_position_stops_a_robot_that_holds_its_speed(outdoor_model):
    y, u, _ = (part[100:] for part in drive(Catamaran(), lambda _: np.ones(2) / 2, 200, 0.2))
    steered = {"aim": Aim(y.mean(0), False), "state_weights": [1.0, 0, 0, 0, 0, 0]}
    assert not objection(outdoor_model, y, u, **steered)
    y[:, 3:5] = 0
    assert "stopped predicting" in objection(outdoor_model, y, u, **steered)


def test_misses_that_blame_each_command_in_turn_stop_nothing(outdoor_model):
    helm = RandomSteps([0.2, 0.2], [0.4, 0.4], range(5, 15), 0)
    y, u, _ = drive(Catamaran(), lambda _: helm(), 200, 0.2)
    settings = {"state_weights": [], "horizon": 20, "learning_time": 0, "reference_timeout": 1}
    verdicts = []
    for wirings in ([[1, -1], [-1, 1], [1, 1]], [[1, -1], [1, -1], [1, 1]]):
        trust = Trust(settings | {"commands": outdoor_model.commands, "dt": 0.2})
        trust.consider(outdoor_model, 0)
        for end, wiring in zip(range(100, 200, 5), wirings * 3):
            trust.check(outdoor_model, y[end - SPAN : end], u[end - SPAN : end - 1] * wiring)
        verdicts.append(trust.lost)
    assert verdicts == [False, True]


def test_a_real_ship_is_trusted_through_a_zigzag_that_is_faster_than_its_data(real_logs):
    twist = ["u_velo [m/s]", "vm_velo [m/s]", "r_angvelo [rad/s]"]
    pose = ["x_position_mid [m]", "y_position_mid [m]", "psi_hat [rad]"]
    sampling = Sampling([], ["n_prop [rps]", "delta_rudder [rad]"], 0.5, pose=pose, twist=twist)
    first, _, third, [zigzag] = (
        sample_log(path, sampling).episodes for path in sorted(real_logs.glob("esso_osaka/*.csv"))
    )
    assert not objection(fit_model(first + third, 0.5, sampling=sampling), *zigzag)


def heater(dead_time):
    """A slow, noisy temperature, with a model of it."""
    random = np.random.default_rng(0)
    u = np.repeat(random.uniform(-0.3, 0.3, 150), 8)[:, None]
    heat = np.r_[np.zeros(dead_time + 1), 40 * u[:, 0]][: len(u)]
    y = lfilter([1 / 60], [1, 1 / 60 - 1], heat)[:, None] + random.normal(0, 0.02, u.shape)
    return fit_model([(y, u)], 1.0), y, u


@pytest.mark.parametrize(("dead_time", "horizon"), [(0, 20), (6, 5), (12, 20)])
def test_a_slow_robot_is_driven_if_its_commands_act_in_time(dead_time, horizon):
    assert not objection(*heater(dead_time), horizon=horizon)


def test_a_dead_time_that_outlasts_the_horizon_is_named_unless_both_weights_are_tuned():
    case = heater(22)
    assert "dead time" in objection(*case)
    assert not objection(*case, state_weights=[1.0], change_weights=[1.0])
