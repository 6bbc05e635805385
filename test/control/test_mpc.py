import numpy as np
import pytest

pytest.importorskip("daqp")

from dknd_ros.control.limits import Limits  # noqa: E402
from dknd_ros.control.mpc import Judge, Mpc  # noqa: E402
from dknd_ros.model.scaling import wrap  # noqa: E402

PWM = Limits(*np.array([[1100.0], [1900.0], [1500.0], [100.0]]))


def integrator(horizon, delay=0):
    """The Jacobian of one that is driven by PWM."""
    return np.tril(np.ones((horizon, horizon)), -delay) / 4000


@pytest.mark.parametrize(("horizon", "change_weight"), [(10, 1e-4), (100, 1e-4), (100, 0)])
def test_the_mpc_reaches_its_reference_within_its_range_and_rate(horizon, change_weight):
    mpc, jacobian = Mpc(horizon, np.array([change_weight]), PWM.neutral), integrator(horizon)
    x, sent = 0.0, [1500]
    for _ in range(60):
        states = x + jacobian @ (mpc.plan - 1500)
        sent.append(mpc.improve(states, jacobian, np.array([[2.0]]), np.ones(1), PWM)[0])
        x += (sent[-1] - 1500) / 4000
    assert x == pytest.approx(2, abs=1e-3)
    assert max(sent) == pytest.approx(1900) and min(sent) >= 1100
    assert np.abs(np.diff(sent)).max() == pytest.approx(100)


@pytest.mark.parametrize(("delay", "first"), [(7, 1600), (10, 1500)])
def test_free_changes_and_commands_without_effect_still_give_a_solution(delay, first):
    mpc = Mpc(10, np.zeros(1), PWM.neutral)
    jacobian, reference = integrator(10, delay), np.array([[2.0]])
    command = mpc.improve(np.zeros((10, 1)), jacobian, reference, np.ones(1), PWM)
    assert command == pytest.approx(first)


@pytest.mark.parametrize(
    "thrust",
    [lambda u: np.tanh(6 * u) - 0.05 * u, lambda u: u - u.clip(-0.3, 0.3), lambda u: u * abs(u)],
    ids=["saturation", "dead zone", "square law"],
)
def test_it_neither_sticks_nor_chatters_behind_a_crooked_actuator(thrust):
    limits, linear = Limits(*np.c_[[-1.0, 1, 0, np.inf]]), np.tri(10) / 10
    mpc, x, sent = Mpc(10, np.array([0.3]), limits.neutral), 0.0, []

    def predict(plans):
        return x + linear @ thrust(plans)

    for target in [-3.0] * 15 + [1.0] * 65:  # the first takes it to its limit
        jacobian = linear * (thrust(mpc.plan + 1e-6) - thrust(mpc.plan)).T / 1e-6
        aim = np.array([[target]]), np.ones(1), limits
        sent += [*mpc.improve(predict(mpc.plan), jacobian, *aim, judge=Judge(predict, linear))]
        x += thrust(sent[-1]) / 10
    assert min(sent) < -0.2 and x == pytest.approx(1, abs=0.02)
    assert abs(np.diff(sent)).sum() < 6


def test_a_reference_may_wrap_between_its_rows():
    def command(reference):
        mpc, states = Mpc(10, np.array([1e-4]), PWM.neutral), np.full((10, 1), 3.0)
        return mpc.improve(states, integrator(10), reference, np.ones(1), PWM, [0])

    ramp = 3 + 0.02 * np.arange(1, 11)[:, None]
    assert command(wrap(ramp)) == pytest.approx(command(ramp)) and command(ramp) > 1500


def test_a_heater_that_is_off_has_reached_no_limit():
    heaters = Limits(*np.outer([0, 1, 0, np.inf], np.ones(3)))
    assert heaters.reached(np.array([0, 0.5, 1])).tolist() == [False, False, True]


def test_limits_that_shrink_under_a_plan_are_kept_at_once():
    mpc, narrow = Mpc(10, np.array([1e-4]), PWM.high), PWM.reduced(0.5)
    command = mpc.improve(np.zeros((10, 1)), integrator(10), np.array([[9.0]]), np.ones(1), narrow)
    assert command == pytest.approx(1700)


def test_no_prediction_however_wild_gives_a_command_out_of_range():
    mpc, random, solved = Mpc(10, np.array([1e-4]), PWM.neutral), np.random.default_rng(0), 0
    for _ in range(200):
        states, jacobian = (
            random.normal(size=(10, n)) * 10.0 ** random.integers(-200, 200) for n in (1, 10)
        )
        states[random.integers(10)] *= random.choice([1, 1, np.nan, np.inf])
        with np.errstate(all="ignore"):
            command = mpc.improve(states, jacobian, np.zeros((1, 1)), np.ones(1), PWM)
        solved += command is not None
        assert command is None or 1100 <= command[0] <= 1900
    assert solved


def test_the_learned_mpc_takes_over_a_cartpole_and_moves_it():
    from benchmarks.loop import Run

    run = Run("cartpole", seed=0).until(30)
    assert all(run.steered[-200:])
    assert np.abs(np.array(run.states)[:, 2]).max() < 0.3
    assert run.rms(28, 30)[0] < 0.1
