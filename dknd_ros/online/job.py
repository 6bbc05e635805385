"""One fit that the online loop asks for, in a form that another process can run."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

from dknd_ros.data.frames import disagreements
from dknd_ros.data.samples import Episode
from dknd_ros.data.signals import Sampling
from dknd_ros.model.model import Model


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    kind: str  # "linear" for a quick first model, "cold", "warm", or "adapted" after a change
    episodes: list[Episode]
    sampling: Sampling
    method: str
    earlier: Model | None
    first_sample: int
    last_sample: int

    def run(
        self,
        time_budget: float | None = None,
        device: str = "cpu",
        progress: Callable[[float], None] | None = None,
    ) -> Model:
        from dknd_ros.learning.fit import fit_model  # only a process that fits needs scipy

        model = fit_model(
            self.episodes,
            self.sampling.dt,
            self.sampling.angle_indices,
            self.method,
            earlier=self.earlier,
            time_budget=0 if self.kind == "linear" else time_budget,
            device=device,
            sampling=self.sampling,
            adapt=self.kind == "adapted",
            progress=progress,
        )
        notes = model.notes
        if self.kind != "adapted":  # whose few seconds are too few to tell by
            notes = (*disagreements(self.sampling, self.episodes, minor=False), *notes)
        return dataclasses.replace(
            model, notes=notes, first_sample=self.first_sample, last_sample=self.last_sample
        )
