"""What goes into each field of the messages that drive a robot."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dknd_ros.data.signals import Signal

_TERM = r"([+-])(?:((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)|(?:(\d+\.?\d*|\.\d+)\*)?u(\d+))"


class Output(NamedTuple):
    """A field that gets `offset + gains · command`, or else a text."""

    field: str  # TOPIC:FIELD
    gains: np.ndarray  # (m,)
    offset: float
    text: str | None = None

    def value(self, command: np.ndarray) -> float | str:
        return float(self.offset + self.gains @ command) if self.text is None else self.text


def parse_outputs(entries: Sequence[str], m: int) -> list[Output]:
    """From signals, one for each of m commands in order, and from `TOPIC:FIELD = VALUE`.

    A value is a sum such as `1500 + 200*u0 - 200*u1`, true, false, or a 'quoted text'.
    """
    outputs, signals = [], 0
    for entry in entries:
        field, equals, value = (part.strip() for part in entry.partition("="))
        if equals:
            outputs.append(_assignment(field, value, m))
        else:
            signal = Signal.parse(entry)
            if signal.function:
                raise ValueError(f"'outputs' must say where to send the computed {entry!r}")
            gains = (np.arange(m) == signals) / signal.scale
            outputs.append(Output(signal.source, gains, -signal.offset / signal.scale))
            signals += 1
    if signals not in (0, m):
        raise ValueError(f"'outputs' lists {signals} signals for {m} commands")
    unsent = np.flatnonzero(~np.any([output.gains for output in outputs], 0))
    if len(unsent):
        raise ValueError(f"'outputs' sends u{unsent[0]} nowhere")
    return outputs


def _assignment(field: str, value: str, m: int) -> Output:
    gains, offset = np.zeros(m), 0.0
    if re.fullmatch(r"'.*'|\".*\"", value):
        return Output(field, gains, offset, value[1:-1])
    terms = re.sub(r"\s*([+*-])\s*", r"\1", {"true": "1", "false": "0"}.get(value, value))
    terms = terms if terms.startswith(("+", "-")) else f"+{terms}"
    if not re.fullmatch(f"(?:{_TERM})+", terms):
        raise ValueError(
            f"'outputs' sets {field} to {value!r}; expected a sum such as 1500 + 400*u0, "
            "true, false or a 'quoted text'"
        )
    for sign, constant, gain, index in re.findall(rf"{_TERM}(?=[+-]|$)", terms):
        if constant:
            offset += float(sign + constant)
        elif int(index) < m:
            gains[int(index)] += float(sign + (gain or "1"))
        else:
            raise ValueError(f"'outputs' uses u{index}, but the commands are u0 to u{m - 1}")
    if not np.isfinite([offset, *gains]).all():
        raise ValueError(f"'outputs' sets {field} to {value!r}, which is not finite")
    return Output(field, gains, offset)
