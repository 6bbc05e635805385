"""Who drives, on a boat whose velocities are its states."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import dknd_ros
from dknd_ros.cli.config import read_config
from dknd_ros.control.trust import CHECKS, SPAN
from dknd_ros.control.weights import state_weights
from dknd_ros.data.samples import Sample
from dknd_ros.parameters import resolve
from dknd_ros.sim.boat import Boat

import robots

pytest.importorskip("daqp")

from dknd_ros.control.controller import Controller  # noqa: E402

RELEASED = read_config(Path(__file__).parents[1] / "fixtures/released/boat.yaml", "controller")
AHEAD = [1.0, 0.0, 0.0]


class Loop:
    def __init__(self, model=None, **changes):
        self.control = Controller(resolve("controller", RELEASED | changes))
        self.control.model, self.boat, self.wiring = model, Boat(), np.ones(2)
        self.steps, self.command, self.load = 0, np.zeros(2), 0.0

    @property
    def now(self):
        return self.steps / 10

    def run(self, seconds, sensor=True, fallback=None):
        """The commands that were sent."""
        control, sent = self.control, []
        for _ in range(round(10 * seconds)):
            self.steps += 1
            if sensor:
                state, time = self.boat.measure()[:3], self.steps * 10**8
                control.observe(Sample(self.steps, 0, time, state, self.command), self.now)
            if fallback:
                control.set_fallback(fallback, self.now)
            command = None
            if question := control.ask(self.now):
                past, plan = question[:2], question.plan
                answer = control.model.predict(*past, plan), control.model.jacobian(*past, plan)
                command = control.steer(*answer, self.now)
            self.command = control.fall_back(self.now) if command is None else command
            self.boat.step(self.wiring * self.command - self.load, 0.1)
            sent.append(self.command)
        return np.array(sent)


def cruising(model, **changes):
    loop = Loop(model, **changes)
    loop.control.set_reference(AHEAD, 0.0)
    assert loop.run(0.5)[-1].min() > 0.3
    return loop


def test_the_fallback_passes_through_until_it_goes_quiet():
    control = Loop().control
    assert not control.fall_back(0).any()
    control.set_fallback([0.5, 9], now=1.0)
    assert [list(control.fall_back(now)) for now in (1, 1.4, 1.6)] == [[0.5, 1], [0.5, 1], [0, 0]]
    assert not control.fall_back(1.2).any()  # as after a simulator's reset
    with pytest.raises(ValueError, match="finite"):
        control.set_fallback([np.nan, 0], now=2.0)


def test_dither_is_bounded_and_needs_a_state_and_a_fallback():
    assert 0.5 < np.abs(Loop().run(50, fallback=[0, 0])).max() <= 0.6
    assert not Loop(dither=[]).run(5, fallback=[0, 0]).any()
    assert not Loop().run(5, sensor=False, fallback=[0, 0]).any()
    assert not Loop().run(5).any()


@pytest.mark.parametrize(("fallback", "left"), [(0.5, 0.75), (0.9, 0.19), (-0.25, 0.75)])
def test_dither_fades_as_the_fallback_nears_a_limit_unless_it_stays_there(fallback, left):
    def noise(command):
        loop = Loop(command_min=[-0.5], command_max=[1.0], dither=[0.1])
        loop.run(1, fallback=[0, 0])
        return loop.run(15, fallback=[0, command]) - [0, command]

    full, faded = noise(0), noise(fallback)
    assert faded[:90] == pytest.approx(full[:90] * [1, left])
    assert faded[100:] == pytest.approx(full[100:])


def test_a_reference_counts_for_ever_unless_it_has_a_timeout(boat_model):
    assert cruising(boat_model).run(5)[-1].all()
    loop = cruising(boat_model, reference_timeout=1)
    assert loop.run(0.5).all() and not loop.run(2).any()
    loop.control.set_reference(AHEAD, loop.now)
    assert loop.run(0.5).all()


def test_it_does_not_start_again_on_a_reference_from_before_it_lost_its_state(boat_model):
    loop = cruising(boat_model)
    assert not loop.run(1, sensor=False)[2:].any()
    assert not loop.run(2).any() and "the state was lost" in loop.control.why_not
    loop.control.set_reference(AHEAD, loop.now)
    assert loop.run(0.5).all()


def test_weights_come_from_the_model_if_none_are_given(boat_model):
    loop = Loop(boat_model, state_weights=[], change_weights=[])
    loop.control.set_reference(AHEAD, 0.0)
    loop.run(6)
    assert loop.boat.state[:3] == pytest.approx(AHEAD, abs=0.05)


def test_weights_stay_those_of_the_first_model_that_drove(boat_model):
    loop = cruising(boat_model, state_weights=[])
    gentle = boat_model.arrays | {"baseline_error": 0.9 * boat_model.baseline_error}
    loop.control.serve(dataclasses.replace(boat_model, arrays=gentle, version=2))
    assert loop.run(0.5).all()
    assert loop.control.trust.weights == pytest.approx(1 / boat_model.baseline_error.max(0))


def test_a_battery_that_drains_whatever_is_sent_has_no_weight():
    states, commands, _ = robots.boat(600)
    charge = 100 - 0.01 * np.arange(600) + np.random.default_rng(0).normal(0, 0.005, 600)
    model = dknd_ros.fit([(np.c_[states, charge], commands)], 0.1, time_budget=0)
    assert (state_weights(model) > 0).tolist() == [True, True, True, False]


@pytest.mark.parametrize("name", ["dknd_v1", "multistep_v1", "multistep_v2", "multistep_v3"])
def test_a_released_model_gives_weights_too(name):
    model = dknd_ros.load(Path(__file__).parents[1] / f"fixtures/{name}.npz")
    assert state_weights(model) == pytest.approx(1 / model.baseline_error.max(0))


def test_a_command_that_stays_at_its_limit_is_reported(boat_model):
    loop = cruising(boat_model)
    loop.control.set_reference([9.0, 0, 0], loop.now)
    assert loop.run(5)[-1] == pytest.approx(1) and not loop.control.hindrance
    loop.run(7)
    assert "data stays at its limit" in loop.control.hindrance
    loop.control.set_reference(AHEAD, loop.now)
    loop.run(1)
    assert not loop.control.hindrance


def test_a_short_reference_from_before_the_first_sample_is_named(boat_model):
    loop = Loop(boat_model, state_weights=[])
    loop.control.set_reference([1.0, 0], 0.0)
    assert not loop.run(1).any() and "not rows of 3 numbers" in loop.control.why_not


def test_only_a_config_with_both_weights_looks_no_further_than_its_horizon(boat_model):
    def sent(model, **changes):
        loop = Loop(model, horizon=5, command_rate=[], **changes)
        loop.control.set_reference(AHEAD, 0.0)
        return loop.run(0.1)  # from a single sample, a model predicts the same with no `arx`

    assert sent(boat_model) == pytest.approx(sent(boat_model.unmixed))
    unset = {"change_weights": []}
    assert (sent(boat_model, **unset) > 1.1 * sent(boat_model.unmixed, **unset)).all()


@pytest.mark.parametrize(
    ("changes", "most"),
    [({}, 1), ({"degraded_limit": 0.4}, 0.4), ({"degraded_limit": [0.4, 0.5]}, [0.4, 0.5])],
)
def test_a_degraded_model_gets_the_share_of_the_limits_that_is_set(boat_model, changes, most):
    loop = Loop(boat_model, **changes)
    loop.control.degraded = True
    loop.control.set_reference([3.0, 0, 0], 0.0)
    assert loop.run(2).max(0) == pytest.approx(np.resize(most, 2))


def test_a_model_that_stops_predicting_drives_no_more_until_there_is_a_new_one(boat_model):
    loop = cruising(boat_model)
    loop.boat.break_down()
    assert loop.run(8).any(1).all()
    loop.wiring = np.array([1, -1])
    assert not loop.run(10)[40:].any() and "stopped predicting" in loop.control.why_not
    loop.control.model = dataclasses.replace(boat_model, version=2)
    assert loop.run(0.5).any()


@pytest.mark.parametrize(("timeout", "resumes"), [(0.0, True), (100.0, False)])
def test_after_a_passing_trouble_only_a_released_config_drives_on(boat_model, timeout, resumes):
    loop = cruising(boat_model, reference_timeout=timeout)
    loop.wiring = np.array([1, -1])
    assert not loop.run(6)[40:].any()
    loop.wiring = np.ones(2)
    assert loop.run(15)[-50:].any() == resumes


def test_the_learning_time_is_not_asked_again_of_a_model_adapted_after_a_loss(boat_model):
    adapted = dataclasses.replace(boat_model, version=2, sample_count=20)
    loop = cruising(boat_model)
    loop.wiring = np.array([1, -1])
    assert not loop.run(10)[40:].any()
    loop.control.model = adapted
    assert loop.run(0.5).any()
    afresh = Loop(adapted)
    afresh.control.set_reference(AHEAD, 0.0)
    afresh.run(10)
    assert "has seen 4 s of 45 s; it waits for a better fit" in afresh.control.why_not


@pytest.mark.parametrize(("wiring", "drives"), [(1, True), (-1, False)])
def test_an_early_fit_that_no_later_one_beat_drives_once_it_is_seen_to_predict(
    boat_model, wiring, drives
):
    loop = Loop(dataclasses.replace(boat_model, sample_count=100))
    loop.wiring = wiring * np.ones(2)
    for second, command in enumerate(np.random.default_rng(0).uniform(-0.5, 1, (50, 2))):
        assert second >= 45 or loop.control.trust.why_not
        loop.run(1, fallback=list(command))
    assert loop.control.trust.ever_given == drives


def test_simpler_rivals_do_not_cover_for_a_lost_model(boat_model):
    trust = cruising(boat_model).control.trust
    for _ in range(CHECKS):  # held fast under thrust, which the newest state predicts perfectly
        trust.check(boat_model, np.zeros((SPAN, 3)), np.full((SPAN - 1, 2), 3.0))
    assert "stopped predicting" in trust.why_not


def test_a_load_that_the_model_lacks_stops_nothing_while_the_reference_is_held(boat_model):
    loop = Loop(boat_model, command_min=[-2.0], command_max=[2.0])
    loop.control.set_reference([0.0, 0.0, 0.0], 0.0)
    for load in np.linspace(0, 0.6, 30):
        loop.load = load
        assert loop.run(1)[-1].any()
    assert loop.command.min() > 0.5 and abs(loop.boat.state[0]) < 0.2


@pytest.mark.parametrize(("surge", "most"), [(0.1, 0.7), (1.0, 1)])
def test_dead_thrusters_are_stopped_however_near_the_reference(boat_model, surge, most):
    loop = Loop(boat_model, reference_timeout=100.0, state_weights=[], change_weights=[])
    loop.control.set_reference([surge, 0.0, 0.0], 0.0)
    loop.wiring = np.zeros(2)
    assert abs(loop.run(40)).max() <= most and "stopped predicting" in loop.control.why_not


@pytest.mark.parametrize("rows", [1, 20], ids=["no weight on the turn", "replanned"])
def test_being_near_the_reference_does_not_hide_a_reversed_thruster(boat_model, rows):
    loop = Loop(boat_model, reference_timeout=100.0, state_weights=[1.0, 0.0, float(rows > 1)])
    loop.wiring, sent = np.array([-1, 1]), []
    while not loop.control.trust.lost and loop.now < 30:
        ramp = np.linspace(loop.boat.state[:3], [0.5, 0, 0], rows + 1)[1:]
        loop.control.set_reference(ramp.ravel(), loop.now)
        sent += [*loop.run(0.1)]
    assert loop.control.trust.lost and np.abs(sent).max() < 0.9


def test_a_fence_without_a_pose_keeps_it_from_driving(boat_model):
    loop = Loop(boat_model, fence_radius=10)
    loop.control.set_reference(AHEAD, 0.0)
    assert not loop.run(1).any() and "'odometry' or 'pose'" in loop.control.why_not
    with pytest.raises(ValueError, match="'odometry' or 'pose'"):
        loop.control.explore(loop.now)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({}, "there is no goal"),
        ({"learning_time": 200}, "seen 150 s"),
        ({"state_weights": [1]}, "do not match"),
        ({"dt": 0.2}, "dt is 0.1 s"),
        ({"commands": ["u1", "u0"]}, "another order"),
    ],
)
def test_a_model_must_be_good_enough_before_it_is_trusted(boat_model, changes, reason):
    loop = Loop(boat_model, **changes)
    loop.run(0.1)
    assert reason in loop.control.why_not


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"command_min": [2]}, "command_min"),
        ({"command_neutral": [2]}, "command_neutral"),
        ({"dither": [1, 2, 3]}, "dither"),
    ],
)
def test_limits_that_make_no_sense_are_named(changes, name):
    with pytest.raises(ValueError, match=f"^'{name}'"):
        Loop(**changes)
