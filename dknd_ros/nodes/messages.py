"""Between ROS messages and this package's own types."""

from __future__ import annotations

import math
from array import array
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from dknd_interfaces import msg

from dknd_ros.data.aligner import LARGEST
from dknd_ros.data.readings import SECOND
from dknd_ros.data.samples import Sample
from dknd_ros.data.signals import OPTIONS, Sampling
from dknd_ros.model.checks import MAX_ARRAYS, MAX_NUMBERS, ModelError, require
from dknd_ros.model.file import check_format, oldest_form, upgraded
from dknd_ros.model.model import Model, from_parts

_PLAIN = ("version", "method", "notes", "sample_count", "first_sample", "last_sample")
_SIGNALS = ("states", "commands", "angles", "pose", "twist", "dt")
_ERRORS = ("held_out_error", "lifted_error", "baseline_error")


def doubles(values: Any) -> array:
    """For a float64[] field; rclpy takes an ndarray a hundred times more slowly."""
    result = array("d", [0.0]) * np.size(values)
    np.frombuffer(result).reshape(np.shape(values))[...] = values  # one copy, in any layout
    return result


def to_stamp(time: int) -> Time:
    seconds, nanoseconds = divmod(time, SECOND)
    return Time(sec=seconds, nanosec=nanoseconds)


def from_stamp(stamp: Time) -> int:
    return stamp.sec * SECOND + stamp.nanosec


def sample_to_message(sample: Sample) -> msg.Sample:
    return msg.Sample(
        stamp=to_stamp(sample.time),
        number=sample.number,
        episode=sample.episode,
        state=array("d", sample.state),
        command=array("d", sample.command),
    )


def sample_from_message(message: msg.Sample, sampling: Sampling | None = None) -> Sample | None:
    """None for one that is not finite, or not of these signals."""
    state, command = tuple(message.state), tuple(message.command)
    sizes = len(state), len(command)
    fits = not sampling or sizes == (len(sampling.states), len(sampling.commands))
    if not fits or not all(abs(value) < LARGEST for value in (*state, *command)):
        return None
    return Sample(message.number, message.episode, from_stamp(message.stamp), state, command)


def mismatch(model: Model, signals: msg.Signals | Model | None) -> str:
    """Why it is not a model of these signals; empty if it is, or they are not known."""
    if not (s := signals) or not s.states:
        return ""
    return model.mismatch(s.states, s.commands, s.angles, s.dt, s.pose, s.twist)


def signals_to_message(source: Sampling | Model) -> msg.Signals:
    return msg.Signals(
        states=list(source.states),
        commands=list(source.commands),
        angles=list(source.angles if isinstance(source, Model) else source.angle_indices),
        pose=list(source.pose if isinstance(source, Model) else source.pose_indices),
        twist=list(source.twist if isinstance(source, Model) else source.twist_indices),
        dt=float(source.dt),
        enable=source.enable,
        command_timeout=float(source.command_timeout),
        command_neutral=doubles(source.command_neutral),
    )


def model_to_message(model: Model) -> msg.Model:
    version, arrays = oldest_form(model.arrays)
    fields = {name.lower(): doubles(arrays.pop(name)) for name in ("A", "B", "C", *_ERRORS)}
    return msg.Model(
        format_version=version,
        signals=signals_to_message(model),
        lifted_size=len(model.A),
        weights=[
            msg.Array(name=name, shape=list(values.shape), data=doubles(values))
            for name, values in arrays.items()
        ],
        **fields,
        **{name: getattr(model, name) for name in _PLAIN},
    )


def model_from_message(message: msg.Model) -> Model:
    """The model that a `dknd/model` message holds. Raises ValueError if it is malformed."""
    check_format(message.format_version)
    signals, r = message.signals, message.lifted_size
    n, m = len(signals.states), len(signals.commands)
    require(len(message.weights) <= MAX_ARRAYS, "it is too large")
    parts = {"A": (message.a, (r, r)), "B": (message.b, (r, m)), "C": (message.c, (n, r))}
    for name in _ERRORS:
        values = getattr(message, name)
        parts[name] = (values, (len(values) // max(n, 1), n))
    parts |= {weight.name: (weight.data, tuple(weight.shape)) for weight in message.weights}
    require(sum(len(values) for values, _ in parts.values()) <= MAX_NUMBERS, "it is too large")
    arrays = {}
    for name, (values, shape) in parts.items():
        if len(shape) > 3 or max(shape, default=0) > MAX_NUMBERS or math.prod(shape) != len(values):
            raise ModelError(f"{name} holds {len(values)} numbers, which is not {shape[:4]}")
        arrays[name] = np.reshape(values, shape)
    header = {name: getattr(message, name) for name in _PLAIN}
    header |= {key: getattr(signals, key) for key in (*_SIGNALS, *OPTIONS)}
    return from_parts(header, upgraded(message.format_version, arrays))
