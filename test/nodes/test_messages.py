import copy
from pathlib import Path

import numpy as np
import pytest
from dknd_interfaces import msg
from rclpy.serialization import deserialize_message, serialize_message

import dknd_ros
from dknd_ros.nodes.messages import doubles, model_from_message, model_to_message

import robots

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_the_message_alone_gives_the_same_numbers(any_model):
    model, run = any_model
    message = deserialize_message(serialize_message(model_to_message(model)), msg.Model)
    received, question = model_from_message(message), robots.window(run)
    assert received.header() == model.header()
    np.testing.assert_array_equal(received.predict(*question), model.predict(*question))
    np.testing.assert_array_equal(np.reshape(message.b, (message.lifted_size, -1)), model.B)


def test_a_model_of_format_1_is_passed_on_in_that_format():
    message = model_to_message(dknd_ros.load(FIXTURES / "multistep_v1.npz"))
    assert message.format_version == 1 and "floor" not in [w.name for w in message.weights]
    arrays = model_from_message(message).arrays
    np.testing.assert_array_equal(arrays["floor"], arrays["bounds"])


def test_every_seeded_corruption_of_a_message_is_refused():
    good, random = (
        model_to_message(dknd_ros.load(FIXTURES / "multistep_v2.npz")),
        np.random.default_rng(0),
    )
    for _ in range(300):
        message = copy.deepcopy(good)
        weight = random.choice([weight for weight in message.weights if weight.data])
        field = str(random.choice(["a", "b", "c", "held_out_error"]))
        owner, name = (weight, "data") if random.random() < 0.7 else (message, field)
        values = np.array(getattr(owner, name))
        kind = random.integers(6)
        if kind == 0:
            values[random.integers(len(values))] = random.choice([np.nan, np.inf, -np.inf])
        elif kind == 1:
            values = values[: -random.integers(1, 3)]
        elif kind == 2:
            weight.shape = [2**32 - 1, 2**32 - 1, *weight.shape]
        elif kind == 3:
            weight.name += "?"
        elif kind == 4:
            message.format_version += int(random.integers(1, 9))
        else:
            message.signals.states = message.signals.states[: random.integers(2)]
        setattr(owner, name, doubles(values))
        with pytest.raises(ValueError):
            model_from_message(message)
    with pytest.raises(ValueError, match="format version is 0"):
        model_from_message(msg.Model())
