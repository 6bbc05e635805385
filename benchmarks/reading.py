"""Reading logs: a clean CSV against pandas, the memory for long logs, and fits with no flags.

python -m benchmarks.reading [csv] [memory] [autopilots]
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import dknd_ros
from dknd_ros.data.signals import Sampling
from dknd_ros.logs import open_log
from dknd_ros.logs.sampling import sample_log
from dknd_ros.scoring.evaluation import Evaluation

sys.path.append(str(Path(__file__).parents[1] / "test"))
import autopilots  # noqa: E402

NAMES = ["surge", "sway", "yaw_rate", "left", "right"]
GIGABYTE = 10**9


def write_csv(path: Path, rows: int, start: float = 0.0) -> Path:
    states, commands = autopilots.run(3000)
    values = np.resize(np.c_[states[:, :3], commands], (rows, 5))
    table = np.c_[start + np.arange(rows) / 10, values]
    np.savetxt(path, table, "%.5f", ",", header=",".join(["time", *NAMES]), comments="")
    return path


def cpu_seconds(work: Callable[[], object], runs: int = 5) -> float:
    def once() -> float:
        start = time.process_time()
        work()
        return time.process_time() - start

    return min(once() for _ in range(runs))


def dknd(*words: object) -> tuple[dict, float, float]:
    """The command's result, its CPU seconds and its peak memory in MB."""
    command = [sys.executable, "-m", "dknd_ros.cli", *map(str, words), "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        result = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
    return result, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def csv(folder: Path) -> None:
    import pandas

    for clock, start in (("from zero", 0.0), ("epoch", 1.7e9)):
        path = write_csv(folder / "clean.csv", 700_000, start)
        ours = cpu_seconds(lambda path=path: open_log(path).traces(NAMES))
        theirs = cpu_seconds(lambda path=path: pandas.read_csv(path))
        size = path.stat().st_size / 1e6
        print(f"{size:.0f} MB, time {clock}: {ours:.2f} s, {ours / theirs:.1f} times pandas")
    path = write_csv(folder / "day.csv", 360_000)
    seconds = cpu_seconds(lambda: sample_log(path, Sampling(NAMES[:3], NAMES[3:], 0.1)), 1)
    print(f"ten hours at 10 Hz, read and sampled: {seconds:.1f} s")


def memory(folder: Path) -> None:
    """Each file is a short one with its second half repeated, since only its size matters."""
    seeds = [
        write(folder / f"run.{form}", autopilots.rows())
        for form, write in autopilots.WRITERS.items()
    ]
    seeds.append(write_csv(folder / "clean.csv", 1_300_000))
    odd = folder / "odd.csv"
    odd.write_bytes(seeds[-1].read_bytes().replace(b"\n100.0", b"\n# a pause\n100.0"))
    for path in (*seeds, odd):
        data = path.read_bytes()
        marks = {".BIN": b"\xa3\x95\x88", ".ulg": b"\x0b\x00D", ".tlog": data[:4]}
        tail = (
            data[data.index(marks[path.suffix], len(data) // 2) :]
            if path.suffix in marks
            else data[data.index(b"\n", len(data) // 2) + 1 :]
        )
        with path.open("ab") as file:
            while file.tell() < GIGABYTE:
                file.write(tail)
        result, seconds, peak = dknd("inspect", path)
        print(
            f"{path.name}, 1 GB: {len(result['signals'])} signals, {seconds:.0f} s, {peak:.0f} MB"
        )
        path.unlink()


def fits(folder: Path) -> None:
    """Five minutes in one weather; the position error over 4 s in another."""
    unseen = [autopilots.run(1000, seed=1)]

    def error(model: dknd_ros.Model) -> float:
        return float(np.hypot(*Evaluation(model, unseen).curves["error"][-1, 3:5]))

    best = error(dknd_ros.fit([autopilots.run(1500)], 0.2, pose=[3, 4, 5], twist=[0, 1, 2]))
    print(f"arrays: {best:.3f} m")
    for form, write in autopilots.WRITERS.items():
        dknd("fit", write(folder / f"run.{form}", autopilots.rows(1500)), "-o", folder / "model")
        found = error(dknd_ros.load(folder / "model"))
        print(f".{form}: {found:.3f} m, {found / best:.2f} times that")


if __name__ == "__main__":
    parts = {"csv": csv, "memory": memory, "autopilots": fits}
    for name in sys.argv[1:] or parts:
        with TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
