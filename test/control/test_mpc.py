import numpy as np
import pytest

from dknd_ros.parameters import resolve

pytest.importorskip("daqp")

from dknd_ros.control.controller import Controller  # noqa: E402

BASE = {
    "commands": ["u:data"],
    "dt": 0.1,
    "command_min": [1100],
    "command_max": [1900],
    "command_neutral": [1500],
    "state_weights": [1],
    "change_weights": [1e-4],
    "horizon": 10,
}
JACOBIAN = np.tril(np.ones((10, 10))) / 4000  # of an integrator driven by PWM


def controller(**changes):
    return Controller(resolve("controller", BASE | changes))


def test_the_mpc_reaches_its_reference_within_its_range_and_rate():
    control, x, sent = controller(command_rate=[1000]), 0.0, [1500]
    control.set_reference([2.0])
    for _ in range(60):
        states = x + JACOBIAN @ (control.mpc.plan[:, 0] - 1500)
        sent.append(control.steer(states, JACOBIAN.ravel())[0])
        x += (sent[-1] - 1500) / 4000
    assert x == pytest.approx(2, abs=1e-3)
    assert max(sent) == pytest.approx(1900) and min(sent) >= 1100
    assert np.abs(np.diff(sent)).max() == pytest.approx(100)


def test_no_prediction_however_wild_gives_a_command_out_of_range():
    control, random, solved = controller(), np.random.default_rng(0), 0
    control.set_reference([0.0])
    for _ in range(200):
        states, jacobian = (
            random.normal(size=n) * 10.0 ** random.integers(-200, 200) for n in (10, 100)
        )
        states[random.integers(10)] *= random.choice([1, 1, np.nan, np.inf])
        with np.errstate(all="ignore"):
            command = control.steer(states[: random.choice([10, 10, 9])], jacobian)
        solved += command is not None
        assert command is None or 1100 <= command[0] <= 1900
    assert solved


def test_the_fallback_passes_through_until_it_goes_quiet():
    control = controller()
    assert control.fall_back(0) == 1500
    control.set_fallback([1700], now=1.0)
    assert [control.fall_back(now) for now in (1.0, 1.4, 1.6)] == [1700, 1700, 1500]
    with pytest.raises(ValueError, match="finite"):
        control.set_fallback([np.nan], now=2.0)


def test_dither_is_bounded_and_only_there_when_asked_for():
    quiet, lively = controller(), controller(dither=[50])
    times = np.arange(0, 100, 0.1)
    assert {quiet.fall_back(now)[0] for now in times} == {1500}
    commands = np.array([lively.fall_back(now)[0] for now in times]) - 1500
    assert 40 < np.abs(commands).max() <= 50


def test_a_model_must_be_good_enough_before_it_is_trusted(boat_model):
    boat = {"commands": ["a:data", "b:data"], "state_weights": [1, 1, 1]}
    for settings, reason in (
        (boat, ""),
        (boat | {"learning_time": 200}, "seen 150 s"),
        ({}, "do not match"),
        (boat | {"dt": 0.2}, "dt is 0.1 s"),
        (boat | {"commands": ["u1", "u0"]}, "another order"),
    ):
        control = controller(**settings)
        control.consider(boat_model, samples_seen=0)
        assert control.trusts_model == (not reason) and reason in control.why_not


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"command_min": [2000]}, "command_min"),
        ({"command_neutral": []}, "command_neutral"),
        ({"dither": [1, 2]}, "dither"),
    ],
)
def test_limits_that_make_no_sense_are_named(changes, name):
    with pytest.raises(ValueError, match=f"^'{name}'"):
        controller(**changes)


def test_the_learned_mpc_takes_over_a_cartpole_and_moves_it():
    pytest.importorskip("torch")
    from benchmarks.loop import Run

    run = Run("cartpole", seed=0).until(30)
    assert all(run.steered[-200:])
    assert np.abs(np.array(run.states)[:, 2]).max() < 0.3
    assert run.rms(28, 30)[0] < 0.1
