"""Roll, pitch and yaw of four signals whose names show them to be a quaternion, as in a bag."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from functools import partial

import numpy as np

from dknd_ros.data.functions import euler

_ANGLES = ("roll", "pitch", "yaw")
_STEM = re.compile(r"(.*(?:ation|nion|quat|(?<![a-z])q)[._/]?)", re.IGNORECASE)


def angles_among(names: Collection[str]) -> list[str]:
    """Name the angles, such as `orientation.yaw` for `orientation.x` and its three siblings."""
    stems = [name[:-1] for name in names if name.endswith("w")]
    stems += [f"{name[:-3]}." for name in names if name.endswith("q[0]")]
    found = [stem + angle for stem in stems if _parts(stem, names) for angle in _ANGLES]
    return [name for name in found if name not in names]


def angle_of(
    signal: str, names: Collection[str], values: Callable[[str], np.ndarray]
) -> np.ndarray | None:
    """Give the (N,) radians, if the signal is such an angle."""
    for angle in _ANGLES:
        if signal.endswith(angle) and (parts := _parts(signal.removesuffix(angle), names)):
            return np.array(list(map(partial(euler, angle), *(values(p).tolist() for p in parts))))
    return None


def _parts(stem: str, names: Collection[str]) -> list[str]:
    """The names of x, y, z and w. PX4 has an array, with w first."""
    forms = [stem + axis for axis in "xyzw"], [f"{stem[:-1]}[{i}]" for i in (1, 2, 3, 0)]
    whole = [parts for parts in forms if all(part in names for part in parts)]
    return whole[0] if whole and _STEM.fullmatch(stem) else []
