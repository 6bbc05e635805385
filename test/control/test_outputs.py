import numpy as np
import pytest

from dknd_ros.control.outputs import parse_outputs


def values(*entries):
    return [output.value(np.array([0.5, -1.0])) for output in parse_outputs(entries, 2)]


def test_a_signal_is_sent_so_that_recording_it_would_give_the_command():
    assert values("a:x*0.0025-3.75", "a:mode = 3", "b:y*-2") == pytest.approx([1700, 3, 0.5])


def test_a_field_takes_a_sum_of_commands_a_flag_or_a_text():
    entries = ["a:x = 1500 + 200*u0 - 200 * u1", "a:y=-u1+1e-1", "a:on = true", "a:id = 'a = b'"]
    assert values(*entries) == [1800, 1.1, 1, "a = b"]


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        (["a:x"], "1 signals for 2 commands"),
        (["a:x = u0"], "sends u1 nowhere"),
        (["a:x = u0 + u2"], "u0 to u1"),
        (["a:x = u0*u1"], "expected a sum"),
        (["a:x = 2 u0 + u1"], "expected a sum"),
        (["a:x ="], "expected a sum"),
        (["a:x = u0 + u1 + 1e999"], "not finite"),
    ],
)
def test_outputs_that_make_no_sense_are_named(entries, cause):
    with pytest.raises(ValueError, match=cause):
        parse_outputs(entries, 2)
