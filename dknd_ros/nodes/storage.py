"""A file that a node keeps across restarts."""

from __future__ import annotations

import contextlib
import copy
import os
import threading
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import TypeVar

from dknd_ros.nodes.base import DkndNode
from dknd_ros.parameters import ParameterError

T = TypeVar("T")


class Store:
    """Whatever the disk does, the node goes on; `problem` says what went wrong."""

    def __init__(self, node: DkndNode, parameter: str, default_name: str) -> None:
        home = Path(os.environ.get("ROS_HOME") or "~/.ros")
        domain = node.context.get_domain_id()
        folder = home / "dknd" / (f"domain_{domain}" if domain else "") / node.get_namespace()[1:]
        self.path = Path(node.settings[parameter] or folder / default_name).expanduser().absolute()
        if os.path.isdir(self.path):
            raise ParameterError(
                f"parameter '{parameter}' must name a file; {self.path} is a folder"
            )
        self.problem = ""
        self._log = node.log
        self._foreign = False  # a refused file is still in the way
        self._writer = threading.Thread()

    def at(self, path: Path) -> Store:
        """A store of the same node for another file."""
        other = copy.copy(self)
        other.path, other.problem, other._foreign = path, "", False
        return other

    def remove(self) -> None:
        self.problem = ""
        if not self._foreign:
            with contextlib.suppress(OSError):
                self.path.unlink()

    def load(self, read: Callable[[Path], T]) -> T | None:
        if not os.path.exists(self.path):
            return None
        try:
            return read(self.path)
        except (ValueError, OSError) as error:
            self.set_aside(str(error))
            return None

    def set_aside(self, reason: str) -> None:
        """Move the file to a free name, so that nothing overwrites it."""
        self.wait()
        names = (self.path.with_name(f"{self.path.name}.refused{i}") for i in count(1))
        target = next(name for name in names if not os.path.lexists(name))
        try:
            self.path.rename(target)
            self._log.warning(f"refused {self.path} and moved it to {target.name}: {reason}")
        except FileNotFoundError:
            pass
        except OSError as error:
            self._foreign = True
            self.problem = f"refused {self.path} ({reason}) and cannot move it aside: {error}"

    def save(self, write: Callable[[Path], None]) -> bool:
        if self._foreign:
            return False
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            write(self.path)
            self.problem = ""
        except OSError as error:
            if not self.problem:
                self._log.warning(f"cannot save {self.path}, going on without: {error}")
            self.problem = f"cannot save {self.path}: {error}"
        return not self.problem

    def save_soon(self, write: Callable[[Path], None]) -> None:
        """Save in the background, after any save that is under way."""

        def after(earlier: threading.Thread) -> None:
            if earlier.is_alive():
                earlier.join()
            self.save(write)

        self._writer = threading.Thread(target=after, args=(self._writer,))
        self._writer.start()

    def wait(self) -> None:
        if self._writer.is_alive():
            self._writer.join()

    @property
    def problems(self) -> dict[str, str]:
        return {"disk": self.problem} if self.problem else {}
