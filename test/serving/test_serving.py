import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import dknd_ros
from dknd_ros.data.samples import Sample
from dknd_ros.serving.server import Server

MODEL = dknd_ros.load(
    Path(__file__).parents[1] / "fixtures/multistep_v1.npz"
)  # 4 states, 1 command
STEP = 50_000_000


@pytest.fixture
def server():
    result = Server(max_sample_age=0)
    result.model = MODEL
    for k in range(30):
        result.add(Sample(k, 0, k * STEP, [k / 100, 0.2, 3, 0], [k / 10]))
    return result


def test_samples_are_stale_after_five_steps_or_a_jump_back_in_time(server):
    assert server.answer(34 * STEP, [0]).time == 29 * STEP
    for now, cause in ((35 * STEP, "0.30 s old"), (0, "ahead")):
        with pytest.raises(ValueError, match=f"stale.*{cause}"):
            server.answer(now, [0])


def test_without_a_model_the_samples_own_spacing_says_when_they_are_stale(server):
    server.model = None
    assert not server.staleness(33 * STEP) and "stale" in server.staleness(35 * STEP)


def test_a_request_may_ask_for_less(server):
    plans = np.linspace(-1, 1, 12)
    whole = server.answer(30 * STEP, plans, 3, with_jacobian=True)
    some = server.answer(30 * STEP, plans, 3, with_jacobian=True, wanted_states=[2, 0])
    np.testing.assert_array_equal(some.states, whole.states[:, :, [2, 0]])
    np.testing.assert_array_equal(some.jacobian, whole.jacobian[:, :, [2, 0]])
    np.testing.assert_array_equal(some.bounds, whole.bounds[:, [2, 0]])
    bare = server.answer(30 * STEP, plans, 3, states_only=True)
    np.testing.assert_array_equal(bare.states, whole.states)
    assert not bare.bounds.size and not bare.novelty.size
    with pytest.raises(ValueError, match="wanted_states .* below 4"):
        server.answer(30 * STEP, plans, wanted_states=[4])


def test_a_new_episode_starts_a_new_history(server):
    server.answer(30 * STEP, [0])
    server.add(Sample(30, 30, 30 * STEP, [1, 0, 2, 0], [0]))
    found = server.answer(30 * STEP, [1, 2]).states[0]
    np.testing.assert_array_equal(found, MODEL.predict([[1, 0, 2, 0]], [], [[1], [2]]))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"commands": np.zeros(501)}, "horizon is 501"),
        ({"commands": np.zeros(300_000), "rollouts": 3000}, "rollouts x horizon"),
        ({"commands": np.zeros(100_000), "rollouts": 200, "with_jacobian": True}, "reply's size"),
        ({"commands": [0], "rollouts": 2**32 - 1}, "not 4294967295 rollouts"),
        ({"commands": [0], "past_states": np.zeros(400_000)}, "length of past_states"),
    ],
)
def test_past_a_limit_the_refusal_allocates_nothing_large(server, fields, cause):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=cause):
            server.answer(30 * STEP, **fields)
        assert tracemalloc.get_traced_memory()[1] < 200_000
    finally:
        tracemalloc.stop()


def test_any_request_gets_finite_numbers_of_the_right_shape_or_a_cause(server):
    random, answered = np.random.default_rng(0), 0
    for _ in range(600):
        past = int(random.integers(4))
        sizes = np.array([random.integers(7), 4 * past, max(past - 1, 0)]) + (
            random.random(3) < 0.1
        )
        parts = [random.normal(size=size) for size in sizes]
        for part in parts:
            part[random.random(len(part)) < 0.02] = random.choice([np.nan, np.inf, 1e308, 1e150])
        rollouts = int(random.integers(3))
        try:
            answer = server.answer(30 * STEP, parts[0], rollouts, *parts[1:], with_jacobian=True)
        except ValueError as error:
            assert any(word in str(error) for word in ("commands", "past_states", "overflowed"))
            continue
        answered += 1
        horizon = len(parts[0]) // (rollouts or 1)
        assert answer.jacobian.shape == (rollouts or 1, horizon, 4, horizon)
        assert all(np.isfinite(part).all() for part in answer)
    assert 100 < answered < 500
