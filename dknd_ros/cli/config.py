"""Reading the nodes' YAML without ROS."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from dknd_ros.parameters import ParameterError


class _Loader(yaml.SafeLoader):
    """Reads 1e-3 as a number, as ROS does."""


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), "-+.0123456789"
)


def read_config(path: Path, node: str) -> dict[str, Any]:
    """The parameters that a ROS parameter file gives to a node, unchecked."""
    try:
        content = yaml.load(path.read_bytes(), _Loader)
    except yaml.YAMLError as error:
        raise ParameterError(f"{path} is not valid YAML: {error}") from error
    sections = list(_sections(content, ""))
    if not sections:
        raise ParameterError(
            f"{path} has no 'ros__parameters' section under a node's name or '/**'"
        )
    given: dict[str, Any] = {}
    owners = set()
    for name, parameters in sections:
        namespace, _, last = name.rpartition("/")
        if last in (node, "*", "**"):
            given |= parameters
            owners |= {namespace} if namespace and "*" not in namespace else set()
    if len(owners) > 1:
        raise ParameterError(f"{path} configures several robots ({', '.join(sorted(owners))})")
    return given


def _sections(content: Any, name: str) -> Iterator[tuple[str, dict[str, Any]]]:
    for key, value in content.items() if isinstance(content, dict) else ():
        if key == "ros__parameters" and isinstance(value, dict):
            yield name, {str(parameter): setting for parameter, setting in value.items()}
        else:
            yield from _sections(value, f"{name}/{str(key).strip('/')}")


def shipped_config(name: str) -> Path:
    """A config that came with the package: in a checkout, or under its install prefix."""
    parents = [*Path(__file__).absolute().parents, Path(sys.prefix)]
    for folder in (
        parents[2] / "config",
        *(parent / "share/dknd_ros/config" for parent in parents),
    ):
        if (folder / f"{name}.yaml").is_file():
            return folder / f"{name}.yaml"
    raise FileNotFoundError(f"config/{name}.yaml was not installed with dknd_ros")
