"""Fits in a process of their own, so that a slow, hung or crashed one costs only itself."""

from __future__ import annotations

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from multiprocessing.connection import Connection, Pipe

from dknd_ros.model.model import Model
from dknd_ros.online.job import Job

_PR_SET_PDEATHSIG = 1


class Worker:
    """Runs one job at a time. No method waits for a fit."""

    def __init__(self, time_budget: float, threads: int, device: str) -> None:
        self.job: Job | None = None
        self.duration = 0.0  # s of wall time that the last job took
        self._options = (time_budget, device)
        self._patience = 2 * time_budget + 30  # wall s until it is hung; loading torch is slow
        self._threads = str(threads)
        self._courier = ThreadPoolExecutor(1)
        self._result: Future[Model | str] = Future()
        self._spawn()

    def start(self, job: Job) -> None:
        if self._process.poll() is not None:
            self._pipe.close()
            self._spawn()
        self.job = job
        self._result = self._courier.submit(self._exchange, job)

    def cancel(self) -> None:
        """Ask the running fit to stop at its next step."""
        self._process.send_signal(signal.SIGUSR1)

    def collect(self) -> tuple[Job, Model | str] | None:
        """The finished job with its model, or with the reason why there is none."""
        if not self.job or not self._result.done():
            return None
        job, self.job = self.job, None
        return job, self._result.result()

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._courier.shutdown()

    def _spawn(self) -> None:
        self._pipe, theirs = Pipe()
        limits = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
        environment = os.environ | dict.fromkeys(limits, self._threads)
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
        # The child inherits the mask, so the terminal's signals reach only the node, which ends it.
        blocked = {signal.SIGINT, signal.SIGQUIT, signal.SIGHUP, signal.SIGUSR1}
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, blocked)
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-m", __name__, str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                env=environment,
            )
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            theirs.close()

    def _exchange(self, job: Job) -> Model | str:
        watchdog = threading.Timer(self._patience, self._process.kill)
        watchdog.start()
        started = time.monotonic()
        try:
            self._pipe.send((job, self._options))
            return self._pipe.recv()
        except (EOFError, OSError):
            hung = watchdog.finished.wait(0.1)
            self._process.kill()
            code = self._process.wait()
            return f"it hung for {self._patience:g} s" if hung else f"its process ended with {code}"
        finally:
            watchdog.cancel()
            self.duration = time.monotonic() - started


def device_problem(device: str) -> str:
    """Why torch cannot train there; empty if it can. Asked in a process that then ends."""
    if device == "cpu":
        return ""
    code = "import sys; from dknd_ros.learning.fit import check_device; check_device(sys.argv[1])"
    result = subprocess.run([sys.executable, "-c", code, device], capture_output=True, text=True)
    return result.stderr.strip().rpartition("DataError: ")[2] if result.returncode else ""


def _serve(pipe: Connection) -> None:
    os.nice(10)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))

    def check_cancelled(_done: float) -> None:
        if signal.SIGUSR1 in signal.sigpending():
            signal.sigwait({signal.SIGUSR1})
            raise InterruptedError("cancelled")

    while True:
        job, options = pipe.recv()
        with contextlib.suppress(InterruptedError):
            check_cancelled(0)  # one that was meant for the job before
        try:
            result = job.run(*options, check_cancelled)
        except Exception as error:  # whatever a fit raises is that fit's failure, not ours
            result = f"{type(error).__name__}: {error}"
        pipe.send(result)


if __name__ == "__main__":
    with contextlib.suppress(EOFError, OSError):  # the node has gone
        _serve(Connection(int(sys.argv[1])))
