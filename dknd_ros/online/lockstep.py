"""The online loop without a second process or a wall clock, for replays and benchmarks."""

from __future__ import annotations

from dknd_ros.data.samples import Sample
from dknd_ros.online.job import Job
from dknd_ros.online.learner import OnlineLearner


class LockStep:
    """Runs a learner's fits on the spot, and hands each over as if it had taken `latency` s."""

    def __init__(self, learner: OnlineLearner, latency: float = 2.0) -> None:
        self._learner, self._latency = learner, round(latency / learner.sampling.dt)
        self._running: tuple[Job, int] | None = None

    def add(self, sample: Sample) -> None:
        learner = self._learner
        learner.add(sample)
        if self._running and self._running[0] is not learner.job:
            self._running = None
        if self._running and sample.number - self._running[1] >= self._latency:
            job, self._running = self._running[0], None
            try:
                learner.finish(job, job.run())
            except ValueError as error:
                learner.finish(job, str(error))
        if due := learner.next_job():
            self._running = (due, sample.number)
