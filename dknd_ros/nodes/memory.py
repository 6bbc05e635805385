"""What the learner keeps on disk beside its model: earlier selves, their data, and a pause.

The folder holds `VERSION.npz` and `VERSION.csv` for each earlier self, `served.csv` for the served
model, and `paused` while learning is. `served.csv` only matters up to the model's `first_sample`:
from there on the recorder has the samples.
"""

from __future__ import annotations

from functools import partial
from pathlib import Path

from dknd_ros.atomic import replace_file
from dknd_ros.data.buffer_file import read_samples, write_buffer
from dknd_ros.data.samples import Sample
from dknd_ros.data.signals import Sampling
from dknd_ros.model.checks import require
from dknd_ros.model.model import Model, load
from dknd_ros.nodes.storage import Store
from dknd_ros.online.learner import OnlineLearner


class Memory:
    def __init__(self, model_store: Store) -> None:
        self._folder = model_store.path.with_name(f"{model_store.path.name}.memory")
        self._beside = model_store.at
        self._stores: dict[str, Store] = {}
        self._versions: set[int] = set()  # of the earlier selves on disk
        self._saved: object = None

    @property
    def problems(self) -> dict[str, str]:
        return next((store.problems for store in self._stores.values() if store.problem), {})

    def recall(self, loop: OnlineLearner) -> None:
        """Give a new loop the earlier selves and the pause."""
        loop.paused = self._store("paused").path.exists()
        self._versions, self._saved = set(), None
        for version in sorted(int(p.stem) for p in self._folder.glob("*.npz") if p.stem.isdigit()):
            if model := self._store(f"{version}.npz").load(partial(_model, loop.sampling)):
                loop.selves.remember(loop.selves.stored(model, self._samples(loop, str(version))))
                self._versions.add(version)

    def samples_of(self, loop: OnlineLearner, model: Model) -> list[Sample]:
        """The data behind the stored model that cannot be fetched from the recorder again."""
        return [one for one in self._samples(loop, "served") if one.number < model.first_sample]

    def keep(self, loop: OnlineLearner) -> None:
        """Save what has changed, which is seldom anything."""
        selves = {one.model.version: one for one in loop.selves.earlier if one.model}
        state = (loop.selves.present, loop.first_valid, loop.paused, set(selves))
        if state == self._saved:
            return
        self._saved = state
        for version in selves.keys() - self._versions:
            model, samples = selves[version].model, list(selves[version].buffer)
            assert model
            self._save(f"{version}.csv", loop.sampling, samples)
            self._store(f"{version}.npz").save(model.save)
        older = [sample for sample in loop.buffer if sample.number < loop.first_valid]
        self._save("served.csv", loop.sampling, older)
        for version in self._versions - selves.keys():
            self._store(f"{version}.npz").remove()
            self._store(f"{version}.csv").remove()
        self._versions = set(selves)
        if loop.paused:
            self._store("paused").save(lambda path: replace_file(path, b""))
        else:
            self._store("paused").remove()

    def _samples(self, loop: OnlineLearner, name: str) -> list[Sample]:
        return self._store(f"{name}.csv").load(partial(read_samples, loop.sampling)) or []

    def _save(self, name: str, sampling: Sampling, samples: list[Sample]) -> None:
        if samples:
            self._store(name).save(lambda path: write_buffer(path, sampling, samples))
        else:
            self._store(name).remove()

    def _store(self, name: str) -> Store:
        if name not in self._stores:
            self._stores[name] = self._beside(self._folder / name)
        return self._stores[name]


def _model(sampling: Sampling, path: Path) -> Model:
    model = load(path)
    reason = model.mismatch(*sampling.identity)
    require(not reason, reason)
    return model
