"""The shape of the package: which way imports run, and that launch files name what exists."""

import ast
import re
from importlib.metadata import distribution
from pathlib import Path
from xml.etree import ElementTree

import pytest

from dknd_ros.cli.config import read_config
from dknd_ros.parameters import NODES, resolve

ROOT = Path(__file__).parents[1]
CORE = {"model", "data", "atomic"}
OFFLINE = CORE | {"scoring", "learning", "online", "sim", "parameters"}
MAY_IMPORT = {
    "__init__": {"model", "learning"},
    "atomic": set(),
    "model": {"atomic"},
    "data": {"atomic"},
    "logs": {"data"},
    "sim": set(),
    "parameters": CORE,
    "serving": CORE,
    "control": CORE,
    "scoring": CORE,
    "learning": CORE | {"scoring"},
    "online": CORE | {"scoring", "learning"},
    "cli": OFFLINE | {"logs"},
    "nodes": OFFLINE | {"control", "serving"},
}
ONLY_IN = {"torch": "learning", "rclpy": "nodes", "dknd_interfaces": "nodes", "rosbags": "logs"}


def test_imports_run_one_way():
    for path in ROOT.glob("dknd_ros/**/*.py"):
        part = path.relative_to(ROOT / "dknd_ros").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom):
                names = [f"{node.module}.{alias.name}" for alias in node.names]
            for top, *rest in (name.split(".") for name in names):
                assert ONLY_IN.get(top, part) == part, (path, top)
                assert top != "dknd_ros" or rest[0] in {part, *MAY_IMPORT[part]}, (path, rest)


@pytest.mark.parametrize("path", sorted(ROOT.glob("launch/*.xml")), ids=lambda path: path.name)
def test_a_launch_file_names_only_what_exists(path):
    def arguments(launch):
        return {arg.get("name"): arg.get("default") for arg in launch.findall("arg")}

    launch, text = ElementTree.parse(path).getroot(), path.read_text()
    scripts = {entry.name: entry.value for entry in distribution("dknd_ros").entry_points}
    assert set(re.findall(r"\$\(var (\w+)\)", text)) == set(arguments(launch))
    for shared in re.findall(r'\$\(find-pkg-share dknd_ros\)/([^"]+)', text):
        assert (ROOT / shared).is_file()
    for node in launch.iter("node"):
        name = node.get("exec")
        assert scripts[name] == f"dknd_ros.nodes.{name}:main" and node.get("name") == name
        assert {param.get("name") for param in node} <= {None, "use_sim_time", *NODES[name]}
        assert node.get("respawn") == "true" or name == "simulator"
    for include in launch.iter("include"):
        theirs = arguments(
            ElementTree.parse(path.with_name(Path(include.get("file")).name)).getroot()
        )
        required = {name for name, default in theirs.items() if default is None}
        assert required <= set(arguments(include)) <= set(theirs)


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/*.yaml")), ids=lambda path: path.name)
def test_a_config_is_valid_for_its_nodes(path):
    simulated = (ROOT / f"launch/{path.stem}.launch.xml").exists()
    for node in list(NODES)[: None if simulated else 3]:
        assert resolve(node, read_config(path, node)).keys() == NODES[node].keys()
