"""Fitting, accepting and adapting, on a healthy day and after a real change."""

import dataclasses

import numpy as np
import pytest
from field_day import Day, Troubled

import dknd_ros
from dknd_ros.data.samples import Sample
from dknd_ros.online.events import State
from dknd_ros.online.watch import Watch
from dknd_ros.sim.cartpole import Cartpole, balance
from dknd_ros.sim.plant import RandomSteps, drive

import robots


def offer(day, result):
    """Answer a fit with this, and return the event that follows its trial."""
    day.run(10, fits=False)
    day.learner.refit_now()
    job = day.learner.next_job()
    if not isinstance(result, str):
        result = dataclasses.replace(result, last_sample=job.last_sample)
    day.learner.finish(job, result)
    day.run(7, fits=False)
    return day.events[-1]


def adapt(day):
    """Drive until replies are no longer degraded."""
    for _ in range(30):
        if not day.run(0.5)[-1]:
            return


def test_it_learns_from_nothing_and_gives_both_errors_for_every_decision():
    day = Day(refit_period=35.0)
    day.run(120)
    assert day.learner.version == day.kinds().count("accepted") >= 3
    assert day.learner.state is State.TRUSTED
    assert robots.relative_error(day.learner.model, robots.boat(400, seed=3)) < 0.35
    for event in day.events:
        assert f"{event.candidate_error:.4g} against {event.served_error:.4g}" in event.text
        assert event.kind != "accepted" or event.candidate_error < event.served_error


def test_only_a_better_candidate_replaces_the_served_model(boat_model):
    poor = dknd_ros.fit([robots.boat(300)[:2]], 0.1, time_budget=0)
    diverging = dataclasses.replace(poor, arrays={**poor.arrays, "A": 1e9 * poor.A})
    day = Day().begin(poor)
    assert offer(day, boat_model).kind == "accepted"
    for worse in (poor, diverging, boat_model):
        assert "not clearly better on new data" in offer(day, worse).text
    assert offer(day, "it crashed").kind == "failed"
    assert day.learner.version == 2

    assert day.learner.roll_back() and day.learner.version == 3
    np.testing.assert_array_equal(day.learner.model.A, poor.A)
    assert not day.learner.roll_back()


@pytest.mark.parametrize(
    "change", [{"port_strength": 0.6}, {"mass": 1.8}, {"current": 0.5}], ids=lambda one: [*one][0]
)
def test_a_change_is_learned_and_the_old_model_is_back_seconds_after_it_ends(boat_model, change):
    day = Day(refit_period=1e3).begin(boat_model, robots.boat(1500))
    day.run(20)
    known = list(day.learner.buffer)
    vars(day.plant).update(change)
    assert day.run(15, fits=False)[-1] and day.kinds() == ["restored", "changed"]
    day.run(15)
    assert day.learner.state is State.ADAPTING and next(iter(day.learner.buffer)) > known[-1]
    plant = Troubled(3)
    vars(plant).update(change)
    unseen = robots.boat(400, 3, plant)
    assert robots.relative_error(day.learner.model, unseen) < 0.5 * robots.relative_error(
        boat_model, unseen
    )

    day.mend()
    day.run(15, fits=False)
    assert "again as it was for version 1" in day.events[-1].text and not day.marked
    np.testing.assert_array_equal(day.learner.model.A, boat_model.A)
    assert set(known[:-20]) <= set(day.learner.buffer)


def test_a_gross_miss_marks_an_adapting_model_for_a_while_and_not_a_trusted_one(boat_model):
    day = Day(refit_period=1e3).begin(boat_model, robots.boat(1500))
    day.run(20)
    trusted = day.copy()
    day.plant.break_down()
    day.run(30)
    assert day.learner.state is State.ADAPTING and not day.marked
    for one in (trusted, day):
        one.plant.state[:3] += 0.5
    assert not trusted.run(3, fits=False).any()
    assert day.run(3, fits=False)[-1] and "still adapting" in day.diagnostics
    assert not day.run(15, fits=False)[-1] and day.kinds().count("changed") == 1


def test_a_change_that_the_model_expects_to_topple_an_unstable_robot_is_noticed():
    plant, dither = Cartpole(), RandomSteps([-2], [2], range(1, 6))
    model = dknd_ros.fit(
        [drive(plant, lambda y: balance(y) + dither(), 600, 0.05)[:2]], 0.05, [2], time_budget=0
    )
    watch, onsets, command = Watch(0.05), [], np.zeros(1)
    for k in range(500):
        state = plant.measure()
        watch.add(Sample(k, 0, k * 5 * 10**7, state, command), model, False, False)
        onsets += [watch.onset] * watch.alarm
        command = balance(state) + dither()
        plant.step(command + 0.6 * (k >= 300), 0.05)
    assert 290 < onsets[0] < 330


def test_noise_a_spike_a_knock_and_a_new_manoeuvre_are_no_change(boat_model):
    day = Day().begin(boat_model)
    day.run(300, fits=False)
    day.sensor = lambda _, measured: measured + 50
    day.run(0.2, fits=False)  # two in a row, which the recorder lets through
    day.mend()
    day.run(10, fits=False)
    day.plant.state[:3] += 0.5
    day.run(10, fits=False)
    for command in ([-1, -1], [1, -1], [1, 1]):
        day.policy = lambda _, command=command: np.array(command, float)
        day.run(20, fits=False)
    assert day.kinds() == ["restored"]


def test_at_the_dock_nothing_is_fitted_and_the_idle_commands_are_named():
    day = Day()
    day.idle()
    day.run(100)
    assert day.kinds() == ["uninformative"] * 2
    assert "command starboard carries too little information" in day.events[1].text


def test_fits_come_at_the_refit_period_and_not_while_paused(boat_model):
    day = Day(refit_period=5.0).begin(boat_model)
    learner = day.learner
    day.run(10, fits=False)
    learner.finish(learner.next_job(), "skipped")
    day.run(4.9, fits=False)
    assert learner.next_job() is None
    day.run(0.1, fits=False)
    learner.pause(True)
    assert learner.next_job() is None
    learner.pause(False)
    job = learner.next_job()
    learner.forget()
    learner.finish(job, boat_model)
    day.run(8, fits=False)
    assert len(learner.buffer) == 80 and day.kinds() == ["restored", "failed"]


def test_a_robot_that_changed_while_off_and_a_second_fault_are_both_noticed(boat_model):
    day = Day().begin(boat_model)
    day.plant.port_strength = 0.3
    assert day.run(20, fits=False)[-1]
    adapt(day)
    assert not day.run(10, fits=False).any()
    day.plant.port_strength = 1.3
    day.run(20, fits=False)
    assert day.kinds().count("changed") == 2


def test_a_tow_during_a_pause_costs_no_data(boat_model):
    day = Day().begin(boat_model)
    day.run(30, fits=False)
    size = len(day.learner.buffer)
    day.learner.pause(True)
    day.plant.port_strength = 0.0
    assert day.run(15)[-1]
    day.mend()
    day.run(30)
    day.learner.pause(False)
    assert not day.learner.degraded and len(day.learner.buffer) == size


def test_a_weak_thruster_is_not_taken_for_mended_while_it_rests(boat_model):
    day = Day().begin(boat_model)
    day.run(15, fits=False)
    day.plant.break_down()
    assert day.run(15, fits=False)[-1]
    day.policy = lambda _: day.lively() * [0, 1]
    assert day.run(20, fits=False).all()
    day.mend()
    assert not day.run(15, fits=False)[-1]


def weakened(model, aground=0):
    """A day on which a model has just adapted to a weak port thruster."""
    day = Day(refit_period=1e3).begin(model, robots.boat(1500))
    day.run(15)
    day.plant.break_down()
    assert day.run(10, fits=False)[-1]
    day.run_aground()
    day.run(aground, fits=False)
    del day.plant.grip
    adapt(day)
    assert day.learner.state is State.ADAPTING
    return day


@pytest.mark.parametrize("event", ["nothing", "aground", "restart", "roll_back"])
def test_nor_is_it_once_a_model_has_adapted_to_it(boat_model, event):
    day = weakened(boat_model, aground=5 * (event == "aground"))
    {"restart": day.restart, "roll_back": day.learner.roll_back}.get(event, list)()
    day.policy = lambda _: day.lively() * [0, 1]
    day.run(30, fits=False)
    assert day.learner.suspect or not np.array_equal(day.learner.model.A, boat_model.A)
    day.mend()
    day.run(15, fits=False)
    assert day.kinds()[-1] == "recovered" and len(day.learner.buffer) > 1500
    np.testing.assert_array_equal(day.learner.model.A, boat_model.A)


def test_rolling_back_across_a_change_brings_back_the_data_and_is_not_undone(boat_model):
    day = weakened(boat_model)
    day.mend()
    assert day.learner.roll_back() and day.learner.suspect and len(day.learner.buffer) > 1500
    day.run(15, fits=False)
    assert day.kinds()[-2:] == ["restored", "recovered"] and "predicts well" in day.events[-1].text


def test_a_recalled_self_is_known_for_what_it_is_on_a_restart_or_a_roll_back(boat_model):
    small = dataclasses.replace(boat_model, sample_count=450)
    day = Day(refit_period=1e3).begin(small, robots.boat(450))
    day.plant.break_down()
    day.run(10, fits=False)
    adapt(day)
    day.run(60, fits=False)
    day.mend()
    day.run(25, fits=False)
    assert "again as it was for version 1" in day.events[-1].text
    restarted, oldest = day.copy(), next(iter(day.learner.buffer))
    restarted.restart()
    assert restarted.learner.state is State.TRUSTED
    assert day.learner.roll_back() and oldest not in day.learner.buffer
    assert day.learner.roll_back() and oldest in day.learner.buffer


def test_a_mooring_is_not_learned_after_a_restart_while_adapting(boat_model):
    day = weakened(boat_model)
    day.restart()
    day.tie_up()
    day.run(8, fits=False)
    assert day.run(20).all() and "held" in day.learner.cause
    assert "accepted" not in day.kinds()


def test_asking_for_fits_again_and_again_does_not_keep_a_candidate_from_its_trial(boat_model):
    day = Day().begin(boat_model)
    for _ in range(14):
        day.learner.refit_now()
        day.run(1)
    assert {"accepted", "refused"} & set(day.kinds())


def test_after_a_flood_of_data_the_verdict_needs_no_further_sample():
    day = Day().begin(dknd_ros.fit([robots.boat(60)[:2]], 0.1, time_budget=0))
    day.run(40, fits=False)
    job = day.learner.next_job()
    day.learner.finish(job, job.run(time_budget=0))
    assert job.last_sample == list(day.learner.buffer)[-51].number
    assert day.kinds()[-1] == "accepted"


@pytest.mark.parametrize(("centre", "afresh"), [(0.3, False), (-0.9, True)])
def test_gentle_driving_earns_a_fresh_fit_only_where_the_model_has_not_been(
    boat_model, centre, afresh
):
    day = Day().begin(boat_model)
    day.policy = RandomSteps([centre - 0.1] * 2, [centre + 0.1] * 2, range(5, 30))
    day.run(160, fits=False)
    assert (day.learner.next_job().kind == "cold") == afresh


def test_a_young_model_that_nothing_replaced_is_watched_too(boat_model):
    day = Day().begin(dataclasses.replace(boat_model, sample_count=100))
    day.run(55, fits=False)
    day.plant.port_strength = 0.3
    day.run(20, fits=False)
    assert day.kinds() == ["restored", "changed"]


def test_a_young_model_is_not_trusted_while_a_slow_computer_fits_its_successor(boat_model):
    day = Day().begin(dataclasses.replace(boat_model, sample_count=60))
    day.run(15, fits=False)
    job = day.learner.next_job()
    day.run(30, fits=False)
    assert job.kind == "cold" and day.learner.job is job and day.learner.state is State.LEARNING


def test_a_young_model_is_no_ground_to_call_the_robot_held_and_stop_fitting(boat_model):
    day = Day().begin(dataclasses.replace(boat_model, sample_count=60))
    day.run(42, fits=False)
    day.tie_up()
    assert day.run(12, fits=False)[-1] and "held" not in day.diagnostics
    assert day.learner.next_job()


def test_a_model_that_was_stored_as_outdated_is_adapted_once_the_pause_ends(boat_model):
    day = Day().begin(dataclasses.replace(boat_model, outdated=True))
    day.learner.pause(True)
    day.plant.break_down()
    assert day.run(15).all()
    day.learner.pause(False)
    adapt(day)
    assert day.learner.state is State.ADAPTING, day.events
