"""The online loop: when to refit, on what, and which model to serve."""

from __future__ import annotations

import dataclasses
from collections import deque
from collections.abc import Callable, Iterable

import numpy as np

from dknd_ros.data.buffer import Buffer
from dknd_ros.data.frames import disagreements
from dknd_ros.data.samples import Sample, to_episodes
from dknd_ros.data.signals import OPTIONS, Sampling
from dknd_ros.model.model import Model
from dknd_ros.online.causes import disqualified, mismatch
from dknd_ros.online.check import window
from dknd_ros.online.compare import Comparison, verdict
from dknd_ros.online.events import Event, State
from dknd_ros.online.hindsight import AHEAD
from dknd_ros.online.job import Job
from dknd_ros.online.schedule import Schedule
from dknd_ros.online.selves import SETTLED, Self, Selves
from dknd_ros.online.watch import BATCH, Watch
from dknd_ros.scoring.excitation import moved, weak_samples

FIRST_FIT, FIRST_ADAPTATION = 60, 40  # samples that they need
TRIAL, SHORT_TRIAL = 50, 20  # samples that a model is judged on; the latter while degraded


class OnlineLearner:
    """Hand it samples. It hands out jobs, takes their results and serves a model."""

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
        self._on_event, self._method = on_event, method
        self.state, self.paused = State.LEARNING, False
        self._cause = ""  # why it is suspect, in words
        self.selves = Selves(sampling, buffer_size)
        self.version = 0  # the highest that has been given out
        self._trusted_from = 0  # lower versions describe the robot before a change
        self.first_valid = 0  # older samples are in a self's buffer already, or belong to none
        self.job: Job | None = None  # the fit whose result is awaited
        self.notes: list[str] = []  # what is wrong with the data
        self.watch = Watch(sampling.dt)
        self.schedule = Schedule(refit_period, sampling.dt)
        self._doubted: deque[Sample] = deque(maxlen=3 * SETTLED)  # usable samples while suspect
        self._previous: deque[Model] = deque(maxlen=5)
        self._candidate: tuple[Job, Model] | None = None
        self._newest = Sample(0, 0, 0, (), ())
        self._seen_until = 0  # a restored model's fit has seen the samples up to this one
        self._wrong_until = 0  # the newest sample at which the model was seen to be wrong
        self._trial_from = self._recall_at = 0  # counts of the watch's driven samples

    @property
    def model(self) -> Model | None:
        return self.selves.present.model

    @property
    def buffer(self) -> Buffer:
        return self.selves.present.buffer

    @property
    def suspect(self) -> bool:
        return self.state is State.SUSPECT

    @property
    def cause(self) -> str:
        """Why replies are degraded, in words; empty if they are not."""
        if self.state is State.ADAPTING and self.watch.shaken:
            return f"version {self.version} is still adapting to a change, and has just missed"
        return self._cause

    @property
    def degraded(self) -> bool:
        return bool(self.cause)

    @property
    def trusted_from(self) -> int:
        """The lowest version whose replies are not degraded."""
        return self.version + 1 if self.degraded else self._trusted_from

    def add(self, sample: Sample) -> None:
        if sample.number < self.first_valid:
            return
        self._newest, unseen = sample, sample.number > self._seen_until
        if not self.paused and not (self.suspect and self.watch.idle):
            (self._doubted.append if self.suspect else self.buffer.add)(sample)
            self.schedule.waited += unseen
        young = self.state in (State.LEARNING, State.ADAPTING)
        model = self.model if unseen else None
        if self.watch.add(sample, model, young, self.suspect) and model:
            self._review(model)
        self._judge()

    def next_job(self) -> Job | None:
        """The fit to run now, if one is due. Report back through `finish`."""
        schedule, present = self.schedule, self.selves.present
        size = len(self._doubted if self.suspect else self.buffer)
        urgent = not self.model or self.state in (State.SUSPECT, State.ADAPTING)
        if self.job or self._candidate or not schedule.due(size, urgent):
            return None
        if size < (FIRST_ADAPTATION if self.model else FIRST_FIT):
            return None
        if self.paused and not schedule.requested:
            return None
        samples = list(self._doubted if self.suspect else self.buffer)
        # After a flood of data, as from a bag, the trial should not have to wait for more.
        held_back = TRIAL if self.model and schedule.flooded(size, TRIAL) else 0
        first = self._newest.number - max(schedule.waited, TRIAL)
        wanted = urgent and self.model or self._informative(samples, first) or schedule.requested
        schedule.waited, schedule.requested = 0, False
        if not wanted:
            return None
        samples = samples[: size - held_back]
        fitted = self.selves.changed() if self.suspect else present
        kind, start = fitted.next_fit(self._method, samples)
        if kind == "cold" and not self.suspect:
            present.cold_size, present.cold_until = len(samples), samples[-1].number
        self._trial_from = self.watch.driven - held_back
        span = (self.first_valid, max(samples[-1].number, 0))
        self.job = Job(kind, to_episodes(samples), self.sampling, self._method, start, *span)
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

    def restore(self, model: Model, samples: Iterable[Sample] = ()) -> None:
        """Serve a model from an earlier run. One without a version gets the next."""
        names = {key: getattr(self.sampling, key) for key in ("states", "commands", *OPTIONS)}
        self.first_valid = max(self.first_valid, model.first_sample)
        kept = [*samples, *self.buffer.since(model.first_sample)]
        self._seen_until, before = model.last_sample, self.model
        present = self.selves.present = self.selves.resumed(model, kept)
        present.model = before
        self._serve(dataclasses.replace(model, outdated=False, **names), model.version)
        grown = model.sample_count >= self.selves.grown(model)
        settled = State.TRUSTED if grown else State.LEARNING
        self._enter(settled if present.prior is model else State.ADAPTING)
        if model.outdated:
            self._enter(State.SUSPECT, "the robot had changed when the model was stored")
        self._tell("restored", f"serving the stored model as version {self.version}")

    def refit_now(self) -> None:
        self.schedule.requested = True

    def pause(self, paused: bool) -> None:
        """While paused, the model and the data stay as they are. A change is only reported."""
        if paused != self.paused:
            self.paused, self.schedule.requested = paused, False
            self._start_at(self._newest.number + 1)

    def roll_back(self) -> bool:
        """Serve the previous model again, under a new version. False if there is none."""
        if not self._previous:
            return False
        model = self._previous.pop()
        if owner := self.selves.owner(model):  # its data comes back too, and so does the doubt
            owner.continue_at(self._newest.number + 1)
            self.selves.become(owner, self.watch.effort)
            self.watch.effort = np.maximum(self.watch.effort, owner.failed_under)
        outdated = owner or self.suspect or model.version < self._trusted_from
        self.selves.present.model = None
        self._serve(model)
        self.job = self._candidate = None
        if outdated:
            self._doubt(
                "the robot has changed since this model was fitted", self._newest.number + 1
            )
            # What was just turned down must not come back on the samples from before.
            self._recall_at = self.watch.driven + window(model, True)
        self._tell("restored", f"went back to version {model.version}, now version {self.version}")
        return True

    def forget(self) -> None:
        """Drop the data and the earlier selves. The model stays until a new one does better."""
        self.selves.forget()
        self._start_at(self._newest.number + 1)

    def renumber(self) -> None:
        """The recorder has lost its buffer and its clock, so its numbers start lower."""
        self.selves.present.continue_at(0)
        self.first_valid = self._seen_until = self._wrong_until = 0
        self.watch.reset()
        self._start_at(0)

    def _review(self, model: Model) -> None:
        """Move between the states on the watch's news."""
        watch, size = self.watch, len(self.buffer)
        if self.state is State.LEARNING:
            pending = self._candidate[0] if self._candidate else self.job
            enough = self.selves.grown(model)
            unbeaten = size >= 2 * enough and not (pending and pending.kind == "cold")
            if model.sample_count >= enough or unbeaten:
                self._enter(State.TRUSTED)
        elif self.suspect:
            if cause := disqualified(self.selves.present, watch):
                watch.misled = True
                self._doubt(cause, self.first_valid)
        elif watch.alarm:
            self._alarm(model)
        elif self.state is State.ADAPTING and size >= 3 * SETTLED:
            self.state = State.TRUSTED
        if watch.driven >= self._recall_at:
            self._recall_at = watch.driven + (BATCH if self.suspect else SHORT_TRIAL)
            self._recall(model)

    def _alarm(self, model: Model) -> None:
        onset = max(self.watch.onset or 0, self.first_valid)
        cause = disqualified(self.selves.present, self.watch) or mismatch(model, self.watch)
        self._doubt(cause, onset)
        # The evidence began after the change did.
        lag = window(model, True) if model.afloat else AHEAD
        taken = [] if self.paused else self.buffer.take_since(onset - lag)
        self._doubted.extend(sample for sample in taken if sample.number >= onset)
        self.schedule.waited = len(self._doubted)
        self._tell("changed", cause)

    def _doubt(self, cause: str, first: int) -> None:
        """Degrade the replies. No sample so far may show that the trouble is over."""
        self._enter(State.SUSPECT, cause)
        self._start_at(first)
        self._wrong_until, self._recall_at = self._newest.number, self.watch.driven + SHORT_TRIAL

    def _recall(self, served: Model) -> None:
        """Trust the served model again, or an earlier self's, if the newest samples prove it."""
        first = max(self._newest.number - window(served, True), self._wrong_until) + 1
        if self.suspect and self.watch.proves(served):
            # A new version tells the predictor where the trouble ended.
            self._start_at(first)
            self.selves.present.model = None  # it is no previous model to itself
            self._serve(dataclasses.replace(served, first_sample=self.first_valid))
            self._enter(State.TRUSTED)
            text = f"version {served.version} predicts well again, now as version {self.version}"
            self._tell("recovered", text)
        elif not self.paused and (found := self.selves.recall(self.watch, self.suspect)):
            one, result = found
            one.continue_at(first)
            assert one.model
            self._become(one, one.model, State.TRUSTED, first)
            text = f"the robot is again as it was for version {one.model.version}"
            self._tell("recovered", f"{text}, now version {self.version}", result)

    def _judge(self) -> None:
        """Accept or refuse the candidate, once it has had its trial."""
        if not self._candidate:
            return
        (job, candidate), young = self._candidate, self.state is State.LEARNING
        tried = max(self.schedule.waited * young, self.watch.driven - self._trial_from)
        if self.model and tried < (SHORT_TRIAL if self.suspect else TRIAL):
            return
        # A model with no standing yet, or with far less data, gets no benefit of the doubt.
        lenient = not self.suspect and (self.state is not State.TRUSTED or job.kind == "cold")
        samples = list(self._doubted if self.suspect else self.buffer)
        if not (found := verdict(candidate, self.model, samples, lenient)):
            return
        self._candidate, name = None, f"the {job.kind} fit on {candidate.sample_count} samples"
        if not found.good:
            self._tell("refused", f"refused {name}: {found.reason}", found.result)
            return
        if self.suspect:
            self._become(self.selves.changed(samples), candidate, State.ADAPTING, samples[0].number)
        else:
            self._serve(candidate)
        text = f"accepted {name} as version {self.version}: {found.reason}"
        self._tell("accepted", text, found.result)

    def _become(self, other: Self, model: Model, state: State, first: int) -> None:
        """Serve another self from this sample on, and remember the present one."""
        self.selves.become(other, self.watch.effort)
        self._start_at(first)
        self._serve(dataclasses.replace(model, first_sample=self.first_valid))
        self._enter(state)

    def _informative(self, samples: list[Sample], first: int) -> bool:
        """Whether the samples after `first` have anything to teach. Updates the `notes`."""
        notes = list(weak_samples(samples, self.sampling).values())
        notes += disagreements(self.sampling, to_episodes(samples))
        for note in notes:
            if note not in self.notes:
                self._tell("uninformative", note)
        self.notes = notes
        return moved([sample for sample in samples if sample.number > first], samples)

    def _enter(self, state: State, cause: str = "") -> None:
        self.state, self._cause = state, cause
        self.job = self._candidate = None
        if state is State.SUSPECT:
            self._trusted_from = self.version + 1
        else:
            self._trusted_from = min(self._trusted_from, self.version)
            self.watch.reset()

    def _start_at(self, number: int) -> None:
        """Whatever came before this sample and is in no self's buffer is of no use."""
        self.first_valid = max(self.first_valid, number)
        self._doubted.clear()
        self.job = self._candidate = None

    def _serve(self, model: Model, version: int = 0) -> None:
        if self.model:
            self._previous.append(self.model)
        self.version = version if version > self.version else self.version + 1
        self.selves.present.model = dataclasses.replace(model, version=self.version)

    def _tell(self, kind: str, text: str, result: Comparison | None = None) -> None:
        errors = (result.ours, result.theirs) if result else ()
        text += " (error {:.4g} against {:.4g})".format(*errors) if errors else ""
        self._on_event(Event(self._newest.time, kind, text, *errors))
