"""The online loop's states, and what it tells of its decisions. docs/field.md has the diagram."""

from __future__ import annotations

from enum import Enum
from typing import NamedTuple


class State(Enum):
    LEARNING = "learning"  # no model, or one too young for its errors to mean a change
    TRUSTED = "trusted"
    SUSPECT = "suspect"  # the model misses; new samples are kept apart, and other models tried
    ADAPTING = "adapting"  # a model of the changed robot is served, and still has little data


class Event(NamedTuple):
    time: int  # ns, of the newest sample
    kind: str  # accepted, refused, failed, changed, recovered, restored or uninformative
    text: str
    candidate_error: float | None = None
    served_error: float | None = None
