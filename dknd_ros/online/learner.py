"""The online loop: when to refit, on what, and whether to serve the result."""

from __future__ import annotations

import dataclasses
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dknd_ros.data.buffer import Buffer
from dknd_ros.data.readings import SECOND
from dknd_ros.data.samples import Episode, Sample, to_episodes
from dknd_ros.data.signals import OPTIONS, Sampling
from dknd_ros.model.model import Model
from dknd_ros.online import trial
from dknd_ros.online.job import Job
from dknd_ros.online.schedule import Schedule
from dknd_ros.online.watch import Watch
from dknd_ros.scoring.excitation import gentle, outside_share, weak_commands
from dknd_ros.scoring.series import Series

FIRST_FIT, FIRST_ADAPTATION = 60, 40  # samples that they need
TRIAL, ADAPTATION_TRIAL = 50, 20  # new samples that a candidate is judged on
SETTLED = 200  # samples that a model must have been fitted on to call the robot changed
CLEAR_GAIN = 0.05  # share of the error that a candidate must save when the evidence is thin


class Event(NamedTuple):
    time: int  # ns, of the newest sample
    kind: str  # accepted, refused, failed, changed, recovered, restored or uninformative
    text: str
    candidate_error: float | None = None
    served_error: float | None = None


class OnlineLearner:
    """Hand it samples and the time. It hands out jobs, takes their results and serves a model."""

    def __init__(
        self,
        sampling: Sampling,
        on_event: Callable[[Event], None],
        *,
        refit_period: float,
        buffer_size: int,
        method: str,
    ) -> None:
        self.sampling = sampling
        self.model: Model | None = None
        self.version = 0  # the highest that has been given out
        self.trusted_from = 0  # lower versions describe the robot before a change
        self.paused = False
        self.buffer = Buffer(buffer_size, 2 * TRIAL, sampling.angle_indices)
        self.watch = Watch()
        self.job: Job | None = None  # the fit whose result is awaited
        self.weak_commands: list[str] = []
        self.schedule = Schedule(refit_period)
        self.first_valid = 0  # older samples are from before a change, or forgotten
        self._on_event, self._method = on_event, method
        self._previous: deque[Model] = deque(maxlen=5)
        self._anchor: Model | None = None  # the model from before a change
        self._anchor_worth = 0  # samples with which a fit may do without it
        self._candidate: tuple[Job, Model] | None = None
        self._newest = Sample(0, 0, 0, (), ())
        self._seen_until = 0  # a restored model's fit has seen the samples up to this one
        self._recovery_left = 0  # samples
        self._cruising = False  # the last fit's new data was gentle, and inside what is known

    @property
    def degraded(self) -> bool:
        return self.model is not None and self.model.version < self.trusted_from

    @property
    def _recovering(self) -> bool:
        """Whether the robot changed so recently that any new data is worth having."""
        return self._recovery_left > 0

    def add(self, sample: Sample) -> None:
        if sample.number < self.first_valid:
            return
        self._newest = sample
        model = self.model
        unseen = sample.number > self._seen_until
        if onset := self.watch.add(sample, model if unseen else None, self._settled()):
            self._changed(onset)
        if self.paused and self.degraded and self.watch.quiet >= 2 * TRIAL:
            self._recovered()
        if not self.paused:
            self.buffer.add(sample)
            self.schedule.count_sample()
            self._recovery_left -= 1
            self._judge()

    def next_job(self, now: int) -> Job | None:
        """The fit to run at this time (ns), if one is due. Report back through `finish`."""
        schedule, size = self.schedule, len(self.buffer)
        if self.job or self._candidate or not (schedule.requested or self._due(now)):
            return None
        if size < (FIRST_ADAPTATION if self._anchor else FIRST_FIT):
            return None
        schedule.last_time, self._cruising = now, self._nothing_new()
        # After a flood of data, as from a bag, the trial should not have to wait for more.
        flood = self.model and min(schedule.since_fit, size) >= max(3 * TRIAL, 0.55 * size)
        held_back = TRIAL if flood and not self._cruising else 0
        samples = list(self.buffer)[: size - held_back]
        episodes, kind = to_episodes(samples), self._kind(len(samples))
        if not self._recovering and not self._informative(episodes):
            return None
        schedule.start_fit(len(samples), held_back, kind == "cold")
        earlier = {"warm": self.model, "adapted": self._anchor}.get(kind)
        span = (self.first_valid, samples[-1].number)
        self.job = Job(kind, episodes, self.sampling, self._method, earlier, *span)
        return self.job

    def finish(self, job: Job, result: Model | str) -> None:
        """Take a job's model, or the reason why there is none."""
        if job is not self.job:
            return
        self.job = None
        if isinstance(result, str):
            self._tell("failed", f"the {job.kind} fit failed: {result}")
        else:
            self._candidate = (job, result)
            self._judge()

    def restore(self, model: Model) -> None:
        """Serve a model from an earlier run. One without a version gets the next."""
        names = {key: getattr(self.sampling, key) for key in ("states", "commands", *OPTIONS)}
        self._serve(dataclasses.replace(model, outdated=False, **names), model.version)
        self._seen_until, self.schedule.cold_size = model.last_sample, model.sample_count
        self._drop_before(max(self.first_valid, model.first_sample))
        # Its buffer may be gone, so what it knows is kept until new data can replace it.
        settled = model.method == self._method and model.sample_count >= SETTLED
        self._anchor = self.model if settled else None
        self._anchor_worth = min(model.sample_count, self.buffer.capacity // 2)
        if model.outdated:
            self.trusted_from = self.version + 1
            self._recover_from(self.first_valid)
        self._tell("restored", f"serving the stored model as version {self.version}")

    def refit_now(self) -> None:
        self.schedule.requested = True

    def pause(self, paused: bool) -> None:
        """While paused, the model and the data stay as they are. A change is only reported."""
        if self.paused and not paused and self.degraded:
            self._recover_from(self._newest.number + 1)
        self.paused = paused
        if paused:
            self.job = self._candidate = None
            self.schedule.requested = False

    def roll_back(self) -> bool:
        """Serve the previous model again, under a new version. False if there is none."""
        if not self._previous or not self.model:
            return False
        model, outdated = self._previous.pop(), self.degraded
        outdated |= model.version < self.trusted_from
        self.model = self.job = self._candidate = None
        self._serve(dataclasses.replace(model, first_sample=self.first_valid))
        self.trusted_from = self.version + 1 if outdated else self.trusted_from
        self._tell("restored", f"went back to version {model.version}, now version {self.version}")
        return True

    def forget(self, first_valid: int | None = None) -> None:
        """Drop the data. The model stays until one fitted on new data alone does better."""
        self._drop_before(2**63)
        self.first_valid = self._newest.number + 1 if first_valid is None else first_valid
        self._anchor, self.schedule.cold_size, self._seen_until = None, 0, 0

    def _due(self, now: int) -> bool:
        seconds, urgent = len(self.buffer) * self.sampling.dt, not self.model or self._recovering
        return not self.paused and self.schedule.due(now, seconds, urgent, self.degraded)

    def _settled(self) -> bool:
        """Whether the model is known well enough for its errors to mean a change."""
        if self.model is None or self.degraded or self._recovering:
            return False
        unbeaten = len(self.buffer) >= 2 * SETTLED  # a young model that later fits did not better
        return bool(self._anchor) or unbeaten or self.model.sample_count >= SETTLED

    def _nothing_new(self) -> bool:
        """Whether the new data is so much gentler than the model's that it might only blur it."""
        if not self.model or not self.schedule.cold_size:
            return False
        known = outside_share(self.model, self._recent(self.schedule.since_fit)) < 0.05
        return known and gentle(self.model, self._recent(self.schedule.since_cold), 0.7)

    def _kind(self, size: int) -> str:
        if self.model is None:
            return "linear" if self._method == "dknd_multistep" else "cold"
        afresh = self.schedule.outgrown and not self._cruising
        if self._anchor and not (afresh and size >= self._anchor_worth):
            return "adapted"
        return "cold" if afresh or self.model.method != self._method else "warm"

    def _informative(self, episodes: list[Episode]) -> bool:
        series = Series(episodes, self.sampling.angle_indices)
        weak = weak_commands(series, self.sampling.commands)
        for note in weak.values():
            if note not in self.weak_commands:
                self._tell("uninformative", note)
        self.weak_commands = list(weak.values())
        # Commands that stood still since the last fit bring nothing new.
        recent = np.ptp([sample.command for sample in self._recent(self.schedule.since_fit)], 0)
        return self.schedule.requested or bool((recent > 0.02 * np.ptp(series.commands, 0)).any())

    def _recent(self, count: int) -> list[Sample]:
        """What the buffer has kept of the last `count` samples, and at least of a trial's."""
        first = self._newest.number - max(count, TRIAL) + 1
        return list(self.buffer.since(first)) or list(self.buffer)

    def _judge(self) -> None:
        if not self._candidate:
            return
        job, candidate = self._candidate
        if self.model is None:
            verdict = trial.first_verdict(candidate)
        elif self.schedule.since_fit < (ADAPTATION_TRIAL if self.degraded else TRIAL):
            return
        else:
            found = trial.verdict(
                candidate, self.model, list(self.buffer), *self._terms(job, candidate)
            )
            if found is None:
                return
            verdict = found
        self._candidate = None
        name = f"the {job.kind} fit on {candidate.sample_count} samples"
        errors = (verdict.candidate_error, verdict.served_error)
        figures = "error {:.4g} against {:.4g}".format(*errors)
        if verdict.accepted:
            self._serve(candidate)
            self._anchor = self._anchor if job.kind == "adapted" else None
            text = f"accepted {name} as version {self.version}: {verdict.reason} ({figures})"
            self._tell("accepted", text, *errors)
        else:
            self._tell("refused", f"refused {name}: {verdict.reason} ({figures})", *errors)
            if self.degraded and verdict.served_within_bounds:
                self._recovered()

    def _terms(self, job: Job, candidate: Model) -> tuple[bool, float]:
        """A trial's `cautious` and `gain`: the thinner the evidence, the more it has to show."""
        served, adapted = self.model, job.kind == "adapted"
        assert served
        proven = bool(self._anchor) or served.sample_count >= SETTLED
        cautious = proven and not adapted and not served.notes
        if self._recovering:
            return cautious, 0.0
        # A trial at the dock shows little, unless the candidate has far more data behind it.
        rival = proven and candidate.sample_count < 2 * served.sample_count
        if rival and gentle(served, self._recent(TRIAL), 0.05):
            return cautious, 0.5
        # Once cruising far outweighs the lively data, a small gain on it is paid for elsewhere.
        if proven and self._cruising and self.schedule.since_cold > 3 * self.schedule.cold_size:
            return cautious, 0.25
        return cautious, CLEAR_GAIN if self._cruising or adapted else 0.0

    def _changed(self, onset: Sample) -> None:
        self.trusted_from = self.version + 1
        if not self.paused:
            self._recover_from(onset.number)
        ago = (self._newest.time - onset.time) / SECOND
        text = f"for {ago:.1f} s version {self.version} has been outside its error bounds"
        self._tell("changed", f"the robot has changed: {text}")

    def _recover_from(self, number: int) -> None:
        """Drop the data before this sample, and adapt the served model to what follows."""
        assert self.model
        self._drop_before(number)
        self._anchor = self.model if self.model.method == self._method else None
        worth = max(self._anchor_worth, self.model.sample_count, 5 * SETTLED)
        self._anchor_worth = min(worth, self.buffer.capacity // 2)
        self.schedule.cold_size, self._recovery_left = 0, 3 * SETTLED

    def _recovered(self) -> None:
        self.trusted_from = self.version
        self._tell("recovered", "the served model predicts within its bounds again")

    def _drop_before(self, number: int) -> None:
        self.first_valid = number
        self.buffer.drop_before(number)
        self.job = self._candidate = self.schedule.last_time = None

    def _serve(self, model: Model, version: int = 0) -> None:
        if self.model:
            self._previous.append(self.model)
        self.version = version if version > self.version else self.version + 1
        self.model = dataclasses.replace(model, version=self.version)

    def _tell(self, kind: str, text: str, *errors: float) -> None:
        self._on_event(Event(self._newest.time, kind, text, *errors))
