"""What a method is given, and what it gives back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dknd_ros.model.model import Model
from dknd_ros.model.network import Arrays
from dknd_ros.model.scaling import Scaling
from dknd_ros.scoring.series import HORIZON, Series, Windows


@dataclass(frozen=True)
class Task:
    series: Series
    scaling: Scaling
    seed: int
    earlier: Model | None  # to start from
    adapt: bool  # the robot has changed: stay as close to `earlier` as the data allows
    go_on: Callable[[float], bool]  # takes the share done; false once time is up
    device: str
    # Switches for the benchmarks' ablations.
    horizon: int = HORIZON
    nonlinear: bool = True
    noise_term: bool = True


class Trained(NamedTuple):
    """The networks' weights, at two stages."""

    final: Arrays
    blind: Arrays  # while each network had yet to see its fold, which its errors are measured on


class Fitted(NamedTuple):
    arrays: dict[str, np.ndarray]
    held_out: Windows
    errors: np.ndarray  # (B, H, n) on those windows, of weights that were not fitted on them
    lifted_errors: np.ndarray
