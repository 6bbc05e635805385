"""A self: the robot as it was for a while, as a model with the data behind it."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np

from dknd_ros.data.buffer import Buffer
from dknd_ros.data.samples import Sample
from dknd_ros.data.signals import Sampling
from dknd_ros.model.blocks import stride_of
from dknd_ros.model.model import Model
from dknd_ros.online.check import window
from dknd_ros.online.compare import Comparison, compare
from dknd_ros.online.hindsight import AHEAD
from dknd_ros.online.watch import Watch
from dknd_ros.scoring.excitation import gentle, outside_share

KEPT = 3  # earlier selves
SETTLED = 200  # samples after which a first model is trusted; thrice that after a change
WEATHERED = 120  # strides that one afloat needs; sooner, it takes its own errors for changes
INTACT = 100  # newest samples, which a full buffer does not thin out: trials need them
OUTGROWN = 0.3  # with this much more data, a fit starts afresh rather than warm
CRUISING = 0.7  # share of the commands' spread in the model's data, below which driving is gentle
NEW = 0.05  # share of the samples that must lie outside the model's data for it to be new


@dataclasses.dataclass(eq=False)
class Self:
    model: Model | None
    buffer: Buffer
    # Knows what the buffer cannot show yet: the model from before a change or a restart.
    prior: Model | None = None
    prior_worth: int = 0  # samples with which a fit may do without it
    cold_size: int = 0  # samples in the last fresh fit
    cold_until: int = 0  # the number of the newest one
    # The watch's `effort` when it was shelved. For one from disk, the most that it can have been.
    failed_under: np.ndarray | float = 1.0

    @property
    def worth(self) -> int:
        """How many samples stand behind its model."""
        return max(len(self.buffer), self.model.sample_count if self.model else 0)

    def continue_at(self, number: int) -> None:
        """Make ready for this sample, though the recorder may have begun to count afresh."""
        self.buffer.renumber_below(number)
        self.cold_until = min(self.cold_until, number)
        if self.model and self.model.last_sample > number:
            self.model = dataclasses.replace(self.model, last_sample=number)

    def next_fit(self, method: str, samples: Sequence[Sample]) -> tuple[str, Model | None]:
        """The kind of fit that these samples call for, and the model that it starts from."""
        if self.model is None:
            return "linear" if method == "dknd_multistep" else "cold", None
        if self.prior and self.prior.method == method and len(samples) < self.prior_worth:
            return "adapted", self.prior
        new = [sample for sample in samples if sample.number > self.cold_until]
        outgrown = len(new) > OUTGROWN * self.cold_size
        if self.model.method != method or (outgrown and not self._cruised(new)):
            return "cold", None
        return "warm", self.model

    def _cruised(self, new: Sequence[Sample]) -> bool:
        """Whether the new data is so much gentler than the model's that it might only blur it."""
        if not self.model or not self.cold_size:
            return False
        return gentle(self.model, new, CRUISING) and outside_share(self.model, new) < NEW


class Selves:
    """The present self, and a few earlier ones that the robot may become again."""

    def __init__(self, sampling: Sampling, capacity: int) -> None:
        self._sampling, self._capacity = sampling, capacity
        self.present = Self(None, self._buffer_of(()))
        self.earlier: list[Self] = []

    def grown(self, model: Model) -> int:
        """The samples that such a model needs before its misses say anything about the robot."""
        weathered = min(WEATHERED * stride_of(model.dt), self._capacity // 2)
        return max(SETTLED, weathered) if model.afloat else SETTLED

    def stored(self, model: Model, samples: Iterable[Sample]) -> Self:
        """One from disk. Its data may be gone, so its model is the prior until there is as much."""
        count = model.sample_count
        worth = min(count, self._capacity // 2) if count >= SETTLED else 0
        return Self(model, self._buffer_of(samples), model, worth, count, model.last_sample)

    def resumed(self, model: Model, samples: Iterable[Sample]) -> Self:
        """The present one from disk. If it was still adapting, an older one is its prior."""
        older = (
            one for one in self.earlier if one.model and one.model.last_sample < model.last_sample
        )
        known = max(older, key=lambda one: one.worth, default=None)
        if known and model.version and model.sample_count < min(known.worth, 3 * SETTLED):
            return dataclasses.replace(self._after(known, samples), model=model)
        return self.stored(model, samples)

    def changed(self, samples: Iterable[Sample] = ()) -> Self:
        """The self that the robot has become, if it has."""
        return self._after(self.present, samples)

    def _after(self, now: Self, samples: Iterable[Sample]) -> Self:
        """One that starts from this one's last settled model."""
        assert now.model
        prior = now.prior if now.prior and now.worth < 3 * SETTLED else now.model
        worth = min(max(prior.sample_count, now.prior_worth, 5 * SETTLED), self._capacity // 2)
        return Self(now.model, self._buffer_of(samples), prior, worth)

    def remember(self, one: Self) -> None:
        if len(self.earlier) == KEPT:  # passing troubles must not push out a well-known self
            self.earlier.remove(min(self.earlier, key=lambda other: other.worth))
        self.earlier.append(one)

    def become(self, other: Self, effort: np.ndarray) -> None:
        """Shelve the present self. Its model stays in service until the other's is put there."""
        self.earlier = [one for one in self.earlier if one is not other]
        self.present.failed_under = effort
        self.remember(self.present)
        self.present = dataclasses.replace(other, model=self.present.model)

    def owner(self, model: Model) -> Self | None:
        """The earlier self that was shelved with this model, under any version."""
        same = (one for one in self.earlier if one.model and np.array_equal(one.model.A, model.A))
        return next(same, None)

    def recall(self, watch: Watch, lenient: bool) -> tuple[Self, Comparison] | None:
        """The best earlier self that the newest samples prove right, and that wins on them."""
        served, found = self.present.model, []
        assert served
        samples = watch.newest(window(served, True))
        for one in self.earlier:
            assert one.model
            if watch.proves(one.model, one.failed_under):
                result = compare(one.model, served, samples, samples[AHEAD].number)
                if result and (result.ours < result.theirs if lenient else result.wins):
                    found.append((one, result))
        return min(found, key=lambda pair: pair[1].ours, default=None)

    def forget(self) -> None:
        self.present, self.earlier = Self(self.present.model, self._buffer_of(())), []

    def _buffer_of(self, samples: Iterable[Sample]) -> Buffer:
        buffer = Buffer(self._capacity, INTACT, self._sampling)
        for sample in samples:
            buffer.add(sample)
        return buffer
