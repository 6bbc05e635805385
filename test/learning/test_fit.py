import dataclasses
import time

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import dknd_ros
from dknd_ros.learning.budget import Budget
from dknd_ros.learning.fit import fit_model
from dknd_ros.learning.prepare import despiked
from dknd_ros.sim.boat import Boat
from dknd_ros.sim.cartpole import Cartpole, balance
from dknd_ros.sim.plant import RandomSteps, drive

import robots

TRAIN, TEST = robots.linear(400), robots.linear(300, seed=1)
SOUND = 0.1  # of the error of repeating the last state, on that linear system


def fit(y, u, **options):
    return dknd_ros.fit([(y, u)], 1.0, **options)


def test_the_networks_beat_the_linear_model_on_a_boat(boat_model):
    unseen = robots.boat(600, seed=3)
    linear = dknd_ros.fit([robots.boat(1500)[:2]], 0.1, time_budget=0)
    assert "outer" not in linear.arrays
    assert robots.relative_error(boat_model, unseen) < 0.4 * robots.relative_error(linear, unseen)


def test_the_terms_that_are_found_hold_for_commands_that_were_never_combined():
    steps = RandomSteps([-0.3, -0.15], [0.85, 0.15], range(5, 40), 0)
    y, u, _ = drive(Boat(0), lambda _: steps() @ [[1, 1], [-1, 1]], 2000, 0.1)
    model, linear = (dknd_ros.fit([(y, u)], 0.1, time_budget=limit) for limit in (None, 0))
    unseen = robots.boat(600, seed=3)
    assert robots.relative_error(model, unseen) < 0.5 * robots.relative_error(linear, unseen)


def test_a_pole_that_goes_over_the_top_is_learned(pole_model):
    assert robots.relative_error(pole_model, robots.swinging(400, seed=3)) < 0.15


def test_feedback_in_the_data_does_not_bias_the_jacobian():
    dither = RandomSteps([-2], [2], range(1, 6))
    y, u, _ = drive(Cartpole(), lambda y: balance(y) + dither(), 600, 0.05)
    model = dknd_ros.fit([(y, u)], 0.05, angles=[2])
    state, truth = Cartpole().advanced(np.zeros(4), np.array([1e-4]), 0.05), []
    for _ in range(20):
        truth.extend(state / 1e-4)
        state = Cartpole().advanced(state, np.zeros(1), 0.05)
    found = model.jacobian(np.zeros((20, 4)), np.zeros((19, 1)), np.zeros((20, 1)))[:, 0]
    assert np.linalg.norm(found - truth) < 0.1 * np.linalg.norm(truth)


def test_a_warm_start_invents_no_curvature_where_the_first_fit_had_no_use_for_it(boat_model):
    from dknd_ros.learning.multistep.networks import FAINTEST

    cold = dataclasses.replace(boat_model, arrays={**boat_model.arrays, "prior": np.r_[FAINTEST]})
    warm = dknd_ros.fit([robots.boat(1600)[:2]], 0.1, warm_start=cold)
    before, after = (m.arrays["outer"][..., m.arrays["inner"].shape[2] :] for m in (cold, warm))
    np.testing.assert_array_equal(after, before)
    assert not np.array_equal(warm.arrays["outer"], cold.arrays["outer"])


def test_the_same_seed_gives_the_same_model(tmp_path):
    y, u, _ = robots.linear(100)
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        dknd_ros.fit([(y, u)], 1.0, seed=seed).save(tmp_path / name)
    a, b, c = ((tmp_path / name).read_bytes() for name in "abc")
    assert a == b != c


def test_a_warm_start_keeps_the_quality(boat_model):
    warm = dknd_ros.fit([robots.boat(1800)[:2]], 0.1, warm_start=boat_model)
    unseen = robots.boat(600, seed=3)
    assert robots.relative_error(warm, unseen) < 1.1 * robots.relative_error(boat_model, unseen)
    with pytest.raises(ValueError, match="warm_start is a model of other"):
        fit(*TRAIN[:2], warm_start=boat_model)


def test_a_warm_start_claims_no_more_than_new_data_can_show(pole_model):
    same = dknd_ros.fit([robots.swinging(600)[:2]], 0.05, [2], warm_start=pole_model, time_budget=0)
    assert (same.held_out_error >= pole_model.held_out_error).all()
    assert (same.error_bounds(40) >= pole_model.error_bounds(40)).all()
    more = dknd_ros.fit([robots.swinging(1200)[:2]], 0.05, [2], warm_start=pole_model)
    # Over the first steps; later, one tumble in the new data would decide.
    assert (more.held_out_error[:3] < pole_model.held_out_error[:3]).all()


def test_a_budget_that_has_said_no_keeps_the_rest_for_finishing(monkeypatch):
    monkeypatch.setattr(time, "monotonic", iter([0, 1, 2, 3, 3.1, 3.2]).__next__)
    go_on = Budget(6.5, None)
    answers = [go_on(0.5) for _ in range(5)]
    monkeypatch.undo()
    assert answers == [True, True, False, False, False]


def test_progress_never_goes_back():
    shares = []
    fit_model([robots.late(TRAIN, 3)[:2]], 1.0, progress=shares.append)
    assert len(shares) > 10 and shares == sorted(shares) and 0 <= shares[0] < shares[-1] <= 1


def test_episodes_of_twenty_steps_are_enough():
    runs = [robots.linear(20, seed)[:2] for seed in range(2, 32)]
    assert robots.relative_error(dknd_ros.fit(runs, 1.0), TEST) < SOUND


def test_constant_and_duplicated_states_do_no_harm():
    def widened(y):
        return np.column_stack([y, y[:, 0], np.full(len(y), 24.1)])

    model = fit(widened(TRAIN[0]), TRAIN[1])
    test = widened(TEST[0]), TEST[1], widened(TEST[2])
    assert robots.relative_error(model, test) < SOUND
    np.testing.assert_allclose(model.predict(*robots.window(test))[:, 3], 24.1, atol=1e-4)


def test_signals_that_do_not_matter_cost_little_even_with_little_data():
    def error(useless):
        noise = np.random.default_rng(0).normal(size=(2, 300, useless))
        model = fit(np.hstack([TRAIN[0][:300], noise[0]]), TRAIN[1][:300], time_budget=0)
        test = np.hstack([TEST[0], noise[1]]), TEST[1]
        ahead = [model.predict(*robots.window(test, now, horizon=1))[0] for now in range(20, 290)]
        return np.sqrt(np.mean((np.array(ahead)[:, :2] - TEST[2][21:291]) ** 2))

    assert error(6) < 1.3 * error(0)  # one ridge for all costs 1.7 times


def test_raw_pwm_and_encoder_counts_need_no_scaling():
    def raw(y, u, x):
        return np.round(4096 * y + 3e7), np.round(400 * u + 1500), 4096 * x + 3e7

    assert robots.relative_error(fit(*raw(*TRAIN)[:2]), raw(*TEST)) < SOUND


def test_one_outlier_in_a_hundred_does_no_harm():
    y, random = TRAIN[0].copy(), np.random.default_rng(0)
    hit = random.random(y.shape) < 0.01
    hit[0, 0] = hit[-1, 1] = True
    y[hit] += random.choice([-1, 1], hit.sum()) * random.uniform(5, 200, hit.sum())
    assert robots.relative_error(fit(y, TRAIN[1]), TEST) < SOUND


def test_steps_and_bursts_of_fast_motion_are_not_taken_for_outliers():
    y = np.random.default_rng(0).normal(0, 0.01, (400, 1))
    y[100:] += 5
    y[200:230, 0] += np.random.default_rng(1).normal(0, 3, 30) * np.hanning(30)
    y[-4:, 0] += [1, 2, 4, 8]
    np.testing.assert_array_equal(despiked([(y, y)], [])[0][0], y)


def test_a_command_delay_of_several_steps_is_learned():
    model = fit(*robots.late(TRAIN, 5)[:2])
    assert robots.relative_error(model, robots.late(TEST, 5)) < 1.5 * SOUND
    response = np.abs(model.jacobian(*robots.window(robots.late(TEST, 5)))[1::2, 0])
    assert response[:5].max() < 0.15 and response[5] > 0.8


@pytest.mark.parametrize(
    ("second", "cause"), [(lambda u: 0 * u + 3, "never varied"), (lambda u: 2 * u, "together with")]
)
def test_a_command_without_information_is_named(second, cause):
    def both(u):
        return np.hstack([u, second(u)])

    with pytest.warns(UserWarning) as caught:
        model = fit(TRAIN[0], both(TRAIN[1]))
    assert "u1 carries too little information" in str(caught[-1].message)
    assert cause in model.notes[-1]
    test = TEST[0], both(TEST[1]), TEST[2]
    assert robots.relative_error(model, test) < SOUND
    past, between, plan = robots.window(test)
    assert model.novelty(past, between, plan + [0, 0.5]) > 1


def test_feedback_without_dither_is_named():
    y, u, _ = drive(Cartpole(), balance, 300, 0.05)
    with pytest.warns(UserWarning, match="only followed the state"):
        dknd_ros.fit([(y, u)], 0.05, time_budget=0)


def test_data_without_noise_or_without_motion_gives_a_finite_model():
    exact = fit(TRAIN[2], TRAIN[1])
    assert robots.relative_error(exact, (TEST[2], TEST[1], TEST[2])) < 0.01
    with pytest.warns(UserWarning, match="never varied"):
        still = fit(np.ones((50, 2)), np.zeros((50, 1)))
    np.testing.assert_allclose(still.predict([[1, 1]], [], [[0], [0]]), 1, atol=1e-6)


@pytest.mark.parametrize("lengths", [[21], [2] * 30, [3, 1, 40]])
def test_the_least_data_that_is_accepted_gives_a_model(lengths):
    runs = [robots.linear(length, seed)[:2] for seed, length in enumerate(lengths)]
    assert np.isfinite(dknd_ros.fit(runs, 1.0).predict(*robots.window(TEST))).all()


@pytest.mark.parametrize(
    ("episodes", "options", "cause"),
    [
        ([], {}, "too little data: 0 steps"),
        ([(TRAIN[0][:10], TRAIN[1][:10])], {}, "too little data: 9 steps"),
        ([(TRAIN[0], TRAIN[1][:50])], {}, r"episode 0 must be states \(T, n\)"),
        ([TRAIN], {}, "episode 0 is not a pair"),
        ([TRAIN[:2], (TRAIN[1], TRAIN[1])], {}, "episode 1 has other numbers of signals"),
        ([(TRAIN[0] * [1, np.nan], TRAIN[1])], {}, "row 0: state 1 is nan"),
        ([(np.zeros((99, 33)), np.zeros((99, 1)))], {}, "1 to 32"),
        ([TRAIN[:2]], {"angles": [2]}, "angles must be distinct indices"),
        ([TRAIN[:2]], {"method": "dmd"}, "dknd_multistep, dknd"),
        ([TRAIN[:2]], {"dt": 0}, "dt must be"),
    ],
)
def test_unusable_input_is_refused_with_the_cause(episodes, options, cause):
    with pytest.raises(ValueError, match=cause):
        dknd_ros.fit(episodes, **options)


def test_a_fit_keeps_to_one_thread_and_gives_the_others_back():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen = set()
    with threadpool_limits(2, "blas"):
        before = threads()
        fit_model([robots.boat(100)[:2]], 0.1, progress=lambda _: seen.update(threads()))
        assert seen == {1} and threads() == before
