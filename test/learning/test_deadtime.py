import numpy as np
import pytest

import dknd_ros
from dknd_ros.learning.fit import fit_model
from dknd_ros.learning.multistep import deadtime
from dknd_ros.scoring.series import Series, scaling_of
from dknd_ros.sim.boat import Boat

import robots


def estimate(y, u):
    series = Series([(y, u)], [])
    return deadtime.estimate(series, scaling_of(series))


@pytest.mark.parametrize("robot", [robots.linear, robots.boat])
@pytest.mark.parametrize("steps", [2, 5, 8])
def test_the_dead_time_is_found(robot, steps):
    assert estimate(*robots.late(robot(1000), steps)[:2]) == steps


def test_none_is_found_where_there_is_none_or_the_data_cannot_tell():
    y, u, _ = robots.boat(1000)
    assert estimate(y, u) == 0
    assert estimate(y, robots.boat(1000, seed=1)[1]) == 0
    assert estimate(y, 0 * u) == 0
    assert estimate(y[:40], u[5:45]) == 0


def test_a_queue_comes_off_as_it_went_on(boat_model):
    arrays = deadtime.with_queue(boat_model.arrays, 3)
    restored, steps = deadtime.without_queue(arrays)
    assert steps == 3
    for name, array in boat_model.arrays.items():
        np.testing.assert_array_equal(restored[name], array)


def test_a_late_robot_is_learned_as_well_as_a_prompt_one(late_model, boat_model):
    unseen = robots.boat(600, seed=3)
    error = robots.relative_error(late_model, robots.late(unseen, 4))
    assert error < 1.3 * robots.relative_error(boat_model, unseen)
    response = np.abs(late_model.jacobian(*robots.window(unseen))[0::3, 0])
    assert response[:4].max() < 0.1 * response[4]


def test_a_warm_start_and_an_adaptation_keep_the_dead_time(late_model):
    def broken(steps, seed):
        plant = Boat(seed)
        plant.break_down()
        return robots.late(robots.boat(steps, seed, plant), 4)

    warm = dknd_ros.fit([robots.late(robots.boat(1800), 4)[:2]], 0.1, warm_start=late_model)
    adapted = fit_model([broken(200, 1)[:2]], 0.1, earlier=late_model, adapt=True)
    assert [deadtime.queued(model.arrays) for model in (late_model, warm, adapted)] == [4] * 3
    for model, run, share in (
        (warm, robots.late(robots.boat(600, 3), 4), 1.1),
        (adapted, broken(600, 3), 0.4),
    ):
        assert robots.relative_error(model, run) < share * robots.relative_error(late_model, run)


def test_a_delay_longer_than_the_queue_is_still_learned():
    steps, test = deadtime.LONGEST + 2, robots.linear(300, seed=1)
    model = dknd_ros.fit([robots.late(robots.linear(600), steps)[:2]], 1.0)
    assert robots.relative_error(model, robots.late(test, steps)) < 0.15
    response = np.abs(model.jacobian(*robots.window(robots.late(test, steps)))[1::2, 0])
    assert response[:steps].max() < 0.15 and response[steps] > 0.8
