"""Reading logs: a clean CSV against pandas, the memory for long logs, and fits with no flags.

python -m benchmarks.reading [csv] [memory] [autopilots]
"""

from __future__ import annotations

import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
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
import bags  # noqa: E402

NAMES = ["surge", "sway", "yaw_rate", "left", "right"]
GIGABYTE = 10**9
# A child's `ru_maxrss` starts at its parent's, so it reads its own peak.
MEASURED = """
import re, sys, time
from dknd_ros.cli.main import main
main()
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(time.process_time(), peak, file=sys.stderr)
"""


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
    command = [sys.executable, "-c", MEASURED, *map(str, words), "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    seconds, kilobytes = done.stderr.split()[-2:]
    return json.loads(done.stdout), float(seconds), int(kilobytes) * 1024 / 1e6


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


def long_logs(folder: Path) -> Iterator[Path]:
    """Most are a short file with its second half repeated, since only the size matters."""
    import pyarrow.parquet
    import scipy.io

    seeds = [
        write(folder / f"run.{form}", autopilots.rows())
        for form, write in autopilots.WRITERS.items()
    ]
    seeds.append(write_csv(folder / "clean.csv", 1_300_000))
    odd = folder / "odd.csv"
    odd.write_bytes(seeds[-1].read_bytes().replace(b"\n100.0", b"\n# a pause\n100.0"))
    for path in (*seeds, odd):
        data = path.read_bytes()
        mark = {".BIN": b"\xa3\x95\x88", ".ulg": b"\x0b\x00D", ".tlog": data[:4]}.get(path.suffix)
        tail = data[data.index(mark or b"\n", len(data) // 2) + (not mark) :]
        with path.open("ab") as file:
            while file.tell() < GIGABYTE:
                file.write(tail)
        yield path

    rows, random = GIGABYTE // 48, np.random.default_rng(0)
    columns = {"time": np.arange(rows) / 10} | {name: random.random(rows) for name in NAMES}
    pyarrow.parquet.write_table(pyarrow.table(columns), folder / "run.parquet", compression="none")
    yield folder / "run.parquet"
    scipy.io.savemat(folder / "run.mat", columns)
    yield folder / "run.mat"

    image = bags.message("sensor_msgs/msg/Image", {"data": np.zeros(50_000)})
    topics = {"/odom": bags.odometry(1.0), "/cmd_vel": bags.twist(1.0), "/camera": image}
    times = bags.EPOCH + np.arange(GIGABYTE // 50_000) * bags.SECOND // 10
    messages = ((topic, time, one) for time in times.tolist() for topic, one in topics.items())
    yield next(bags.write(folder / "bag", messages).glob("*.mcap"))


def memory(folder: Path) -> None:
    for path in long_logs(folder):
        result, seconds, peak = dknd("inspect", path)
        outcome = result.get("error") or f"{len(result['signals'])} signals"
        size = path.stat().st_size / GIGABYTE
        print(f"{path.name}, {size:.1f} GB: {seconds:.0f} s, {peak:.0f} MB; {outcome}")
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
