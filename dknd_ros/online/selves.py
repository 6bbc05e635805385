"""A self: the robot as it was for a while, as a model with the data behind it."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

from dknd_ros.data.buffer import Buffer
from dknd_ros.data.samples import Sample
from dknd_ros.model.model import Model
from dknd_ros.scoring.excitation import gentle, outside_share

OUTGROWN = 0.6  # with this much more data, a fit starts afresh rather than warm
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
