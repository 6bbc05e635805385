import dataclasses

import numpy as np
import pytest

import dknd_ros
from dknd_ros.data.samples import Sample
from dknd_ros.data.signals import Sampling
from dknd_ros.online.learner import OnlineLearner
from dknd_ros.online.lockstep import LockStep
from dknd_ros.online.watch import Watch
from dknd_ros.sim.boat import Boat
from dknd_ros.sim.cartpole import Cartpole, balance
from dknd_ros.sim.plant import RandomSteps, drive

import robots

pytest.importorskip("torch")


class Loop:
    def __init__(self, model=None, refit_period=0.0):
        self.events, self.plant, self.count, self.command = [], Boat(9), 0, np.zeros(2)
        sampling = Sampling(["u", "v", "r"], ["port", "starboard"], 0.1)
        self.learner = OnlineLearner(
            sampling,
            self.events.append,
            refit_period=refit_period,
            buffer_size=3000,
            method="dknd_multistep",
        )
        self._lock_step = LockStep(self.learner)
        self.policy = RandomSteps([-0.4, -0.4], [0.9, 0.9], range(5, 30), 9)
        if model:
            self.learner.restore(model)

    def run(self, steps, fits=True, error=0):
        for state, command in zip(*drive(self.plant, self.policy, steps, 0.1)[:2]):
            self.count += 1
            sample = Sample(self.count, 1, self.count * 10**8, state + error, self.command)
            (self._lock_step if fits else self.learner).add(sample)
            self.command = command

    def offer(self, result):
        """Answer a fit with this, and return the event that follows its trial."""
        self.run(100, fits=False)
        self.learner.refit_now()
        job = self.learner.next_job(0)
        if not isinstance(result, str):
            result = dataclasses.replace(result, last_sample=job.last_sample)
        self.learner.finish(job, result)
        self.run(60, fits=False)
        return self.events[-1]

    def kinds(self):
        return [event.kind for event in self.events]


def test_it_learns_from_nothing_and_gives_both_errors_for_every_decision():
    loop = Loop()
    loop.run(800)
    assert loop.learner.version == loop.kinds().count("accepted") >= 3
    assert robots.relative_error(loop.learner.model, robots.boat(400, seed=3)) < 0.35
    for event in loop.events:
        assert f"{event.candidate_error:.4g} against {event.served_error:.4g}" in event.text
        assert event.kind != "accepted" or event.candidate_error < event.served_error


def test_only_a_better_candidate_replaces_the_served_model(boat_model):
    poor = dknd_ros.fit([robots.boat(300)[:2]], 0.1, time_budget=0)
    diverging = dataclasses.replace(poor, arrays={**poor.arrays, "A": 1e9 * poor.A})
    loop = Loop(poor)
    assert loop.offer(boat_model).kind == "accepted"
    assert "no better on new data" in loop.offer(poor).text
    assert "diverge" in loop.offer(diverging).text
    assert loop.offer("it crashed").kind == "failed"
    assert loop.learner.version == 2

    assert loop.learner.roll_back() and loop.learner.version == 3
    np.testing.assert_array_equal(loop.learner.model.A, poor.A)
    assert not loop.learner.roll_back()


@pytest.mark.parametrize("change", ["thruster", "payload", "current"])
def test_a_change_is_noticed_and_the_model_adapted_to_data_since(boat_model, change):
    class Changing(Boat):
        def derivative(self, state, command):
            changed = self.port_strength < 1
            flow = np.eye(8)[0] * 0.5 * (changed and change == "current")
            slope = Boat.derivative(Boat(), state + flow, command)
            if changed and change == "payload":
                slope[:3] /= 1.8
            return super().derivative(state, command) if change == "thruster" else slope

    loop = Loop(boat_model)
    loop.plant = Changing(9)
    loop.run(200, fits=False)
    loop.plant.break_down()
    loop.run(150, fits=False)
    assert loop.kinds() == ["restored", "changed"] and loop.learner.degraded
    assert next(iter(loop.learner.buffer)).number > 200
    loop.run(150)
    assert not loop.learner.degraded
    plant = Changing(3)
    plant.break_down()
    unseen = robots.boat(400, 3, plant)
    assert robots.relative_error(loop.learner.model, unseen) < 0.5 * robots.relative_error(
        boat_model, unseen
    )


def test_a_change_that_the_model_expects_to_topple_an_unstable_robot_is_noticed():
    plant, dither = Cartpole(), RandomSteps([-2], [2], range(1, 6))
    model = dknd_ros.fit(
        [drive(plant, lambda y: balance(y) + dither(), 600, 0.05)[:2]], 0.05, [2], time_budget=0
    )
    watch, onsets, command = Watch(), [], np.zeros(1)
    for k in range(500):
        state = plant.measure()
        onsets.append(watch.add(Sample(k, 0, k * 5 * 10**7, state, command), model, True))
        command = balance(state) + dither()
        plant.step(command + 0.6 * (k >= 300), 0.05)
    assert 290 < next(filter(None, onsets)).number < 330


def test_noise_a_spike_a_knock_and_a_new_manoeuvre_are_no_change(boat_model):
    loop = Loop(boat_model)
    loop.run(3000, fits=False)
    loop.run(1, fits=False, error=50)
    loop.run(100, fits=False)
    loop.plant.state[:3] += 0.5
    loop.run(100, fits=False)
    for command in ([-1, -1], [1, -1], [1, 1]):
        loop.policy = lambda _, command=command: np.array(command, float)
        loop.run(200, fits=False)
    assert loop.kinds() == ["restored"]


def test_at_the_dock_nothing_is_fitted_and_the_idle_commands_are_named():
    loop = Loop()
    loop.policy = lambda _: np.zeros(2)
    loop.run(1000)
    assert loop.kinds() == ["uninformative"] * 2
    assert "command starboard carries too little information" in loop.events[1].text


def test_a_long_stay_at_the_dock_leaves_the_model_as_good(boat_model):
    loop = Loop(boat_model)
    loop.run(400, fits=False)
    loop.policy = lambda _: np.zeros(2)
    loop.run(4000)
    unseen = robots.boat(400, seed=3)
    assert "changed" not in loop.kinds() and len(loop.learner.buffer) < 1500
    assert robots.relative_error(loop.learner.model, unseen) < 1.1 * robots.relative_error(
        boat_model, unseen
    )


def test_fits_come_at_the_refit_period_and_not_while_paused(boat_model):
    loop = Loop(boat_model, refit_period=5.0)
    learner = loop.learner
    loop.run(300, fits=False)
    assert learner.next_job(95 * 10**9) is None
    learner.finish(learner.next_job(100 * 10**9), "skipped")
    loop.run(10, fits=False)
    assert learner.next_job(104 * 10**9) is None
    learner.pause(True)
    assert learner.next_job(106 * 10**9) is None
    learner.pause(False)
    job = learner.next_job(106 * 10**9)
    learner.forget()
    learner.finish(job, boat_model)
    loop.run(80, fits=False)
    assert len(learner.buffer) == 80 and loop.kinds() == ["restored", "failed"]


def test_a_robot_that_changed_while_off_and_a_second_fault_are_both_noticed(boat_model):
    loop = Loop(boat_model)
    loop.plant.port_strength = 0.3
    loop.run(200, fits=False)
    assert loop.learner.degraded
    loop.run(100)
    loop.run(600, fits=False)
    assert not loop.learner.degraded
    loop.plant.port_strength = 1.3
    loop.run(200, fits=False)
    assert loop.kinds().count("changed") == 2


def test_a_tow_during_a_pause_costs_no_data(boat_model):
    loop = Loop(boat_model)
    loop.run(300, fits=False)
    loop.learner.pause(True)
    loop.plant.port_strength = 0.0
    loop.run(150)
    assert loop.learner.degraded
    loop.plant.port_strength = 1.0
    loop.run(300)
    loop.learner.pause(False)
    assert not loop.learner.degraded and len(loop.learner.buffer) == 300


def test_asking_for_fits_again_and_again_does_not_keep_a_candidate_from_its_trial(boat_model):
    loop = Loop(boat_model)
    for _ in range(20):
        loop.learner.refit_now()
        loop.run(10)
    assert {"accepted", "refused"} & set(loop.kinds())


def test_after_a_flood_of_data_the_verdict_needs_no_further_sample():
    loop = Loop(dknd_ros.fit([robots.boat(60)[:2]], 0.1, time_budget=0))
    loop.run(400, fits=False)
    loop.learner.refit_now()
    job = loop.learner.next_job(0)
    loop.learner.finish(job, job.run(time_budget=0))
    assert job.last_sample == 350 and loop.kinds()[-1] == "accepted"


@pytest.mark.parametrize(("centre", "afresh"), [(0.3, False), (-0.9, True)])
def test_gentle_driving_earns_a_fresh_fit_only_where_the_model_has_not_been(
    boat_model, centre, afresh
):
    loop = Loop(boat_model)
    loop.policy = RandomSteps([centre - 0.1] * 2, [centre + 0.1] * 2, range(5, 30))
    loop.run(1600, fits=False)
    loop.learner.refit_now()
    assert (loop.learner.next_job(0).kind == "cold") == afresh


def test_a_young_model_that_nothing_replaced_is_watched_too(boat_model):
    loop = Loop(dataclasses.replace(boat_model, sample_count=100))
    loop.run(450, fits=False)
    loop.plant.port_strength = 0.3
    loop.run(200, fits=False)
    assert loop.kinds() == ["restored", "changed"]
