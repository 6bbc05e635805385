"""A sensor that has slowed stops the sampling; one that is slow or coarse by nature does not."""

import numpy as np
import pytest

from dknd_ros.data.sensors import Sensors

DT = 2 * 10**8
NOISY = np.random.default_rng(0).normal(size=100)
RELAYED = np.random.default_rng(1).normal(size=20).repeat(5)  # 1 Hz, in messages at every dt


def sound(*values):
    """Whether samples may be made after each reading, while the commands keep moving."""
    sensors, found = Sensors(["speed"], DT, ()), []
    for k, value in enumerate(np.concatenate(values), 1):
        sensors.add_command(0, k * DT, k)
        sensors.add_state(0, k * DT, value)
        found.append(sensors.sound)
    return np.array(found)


def test_values_that_slow_down_stop_the_samples_though_the_messages_keep_their_rate():
    found = sound(NOISY, RELAYED, NOISY)
    assert found[:100].all() and not found[130:200].any() and found[202:].all()


@pytest.mark.parametrize(
    "values",
    [[RELAYED], [np.arange(100) * 0.01, 1 + np.arange(100) // 5 * 0.01]],
    ids=["always slow", "an encoder that creeps"],
)
def test_a_slow_or_coarse_sensor_is_sound(values):
    assert sound(*values).all()


@pytest.mark.parametrize("y_goes_on", [True, False])
def test_x_may_come_to_rest_but_not_while_y_goes_on(y_goes_on):
    sensors = Sensors(["x", "y", "heading"], DT, (0, 1, 2))
    for k in range(1, 60):
        angle = min(k, 40) * 0.039  # a quarter circle, on which x slows down first
        sensors.add_command(0, k * DT, k)
        sensors.add_state(0, k * DT, np.sin(angle))
        sensors.add_state(1, k * DT, -np.cos(angle) + y_goes_on * max(k - 40, 0) * 0.039)
    assert ("x" in sensors.problems) == y_goes_on


@pytest.mark.parametrize(("surge", "frozen"), [(0.8, True), (0.01, False)])
def test_a_position_in_whole_centimetres_may_stop_dead_only_if_the_surge_does(surge, frozen):
    sensors = Sensors(["surge", "sway", "yaw_rate", "x", "y", "heading"], DT, (3, 4, 5), (0, 1, 2))
    for k in range(1, 60):
        sensors.add_command(0, k * DT, k)
        sensors.add_state(0, k * DT, (0.8 if k <= 40 else surge) + 0.01 * NOISY[k])
        for channel in (3, 4):
            sensors.add_state(channel, k * DT, round(min(k, 40) * 0.113, 2))
    assert ("x" in sensors.problems) == frozen
