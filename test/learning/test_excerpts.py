import numpy as np

import dknd_ros
from dknd_ros.learning.excerpts import excerpts
from dknd_ros.scoring.series import MOST_FITTED


def cruise(count=200_000):
    """State 0 counts the samples. One short stretch of the commands is lively."""
    random = np.random.default_rng(0)
    u = 0.1 * random.standard_normal((count, 1))
    u[123_400:123_700] *= 10
    return np.column_stack([np.arange(count), np.roll(u, 1)]), u


def test_a_long_log_keeps_its_unusual_motion_and_some_of_every_hour():
    y, u = cruise()
    kept = np.concatenate([states[:, 0] for states, _ in excerpts([(y, u)], [0])])
    assert 0.9 * MOST_FITTED < len(kept) < 1.1 * MOST_FITTED
    assert np.isin(np.arange(123_400, 123_700), kept).all()
    assert np.diff(kept).min() == 1 and np.diff(kept).max() < 10_000


def test_a_long_log_of_short_episodes_is_cut_down_too():
    episodes = list(zip(*(np.split(part, 10_000) for part in cruise())))
    assert sum(len(y) for y, _ in excerpts(episodes, [0])) < 1.1 * MOST_FITTED


def test_the_model_counts_the_whole_log():
    y, u = cruise()
    assert dknd_ros.fit([(y[:, 1:], u)], time_budget=0).sample_count == len(y)
