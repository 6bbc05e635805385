"""What every benchmark shares: its flags, one thread, and Markdown tables."""

import argparse
import contextlib
import platform
import re
import time
from pathlib import Path
from unittest.mock import patch


def parser(description):
    result = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    result.add_argument("--quick", action="store_true", help="a short run that only shows it works")
    return result


def one_thread():
    import scipy.linalg  # noqa: F401  It has a pool of its own, which must exist to be limited.
    import threadpoolctl
    import torch

    torch.set_num_threads(1)
    threadpoolctl.threadpool_limits(1)


@contextlib.contextmanager
def replaced(parts):
    """For an ablation: with each of these values in place of what its dotted name holds."""
    with contextlib.ExitStack() as stack:
        for name, value in parts.items():
            stack.enter_context(patch(name, value))
        yield


def timed(function, *arguments, **options):
    """The result, and the CPU seconds that it took."""
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def megabytes(pid, field="VmRSS"):
    return int(re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


def table(header, rows):
    def line(cells):
        return (
            "| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells) + " |"
        )

    print("\n".join(["", line(header), "|" + " --- |" * len(header), *map(line, rows)]), flush=True)


def verdict(claim, holds):
    print(f"- {'met' if holds else 'MISSED'}: {claim}", flush=True)


def hardware():
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    print(f"{name[1] if name else platform.machine()}, Python {platform.python_version()}")
