"""Writing a file so that a power cut leaves either the old one or the new."""

from __future__ import annotations

import contextlib
import glob
import os
import time
from pathlib import Path


def replace_file(path: Path, content: bytes) -> None:
    for leftover in path.parent.glob(f".{glob.escape(path.name)}.*.partial"):
        with contextlib.suppress(OSError):
            if abs(time.time() - leftover.stat().st_mtime) > 60:  # nobody is still writing it
                leftover.unlink()
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    if os.name == "posix":
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
