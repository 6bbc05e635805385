"""The manual's snippets run, and its tables match the code."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from dknd_ros.cli.config import read_config
from dknd_ros.cli.main import build_parser, main
from dknd_ros.data.signals import Sampling
from dknd_ros.parameters import NODES, resolve

import robots

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
REFERENCE = (ROOT / "docs/reference.md").read_text("utf-8")


def snippets(language):
    pattern = rf"^```{language}\n(.*?)^```"
    return [
        pytest.param(text, id=page.stem)
        for page in PAGES
        for text in re.findall(pattern, page.read_text("utf-8"), re.DOTALL | re.MULTILINE)
    ]


def parameter_table(node):
    rows = ["| Parameter | Takes | Default | Meaning |", "| --- | --- | --- | --- |"]
    for name, p in NODES[node].items():
        default = {"None": "required", "": "empty", "[]": "empty"}.get(str(p.default), p.default)
        rows.append(f"| `{name}` | {p.expected} | {default} | {p.description} |")
    return f"### {node}\n\n" + "\n".join(rows) + "\n\n"


@pytest.fixture
def folder(tmp_path, monkeypatch, boat_model):
    """The files that the snippets speak of."""
    monkeypatch.chdir(tmp_path)
    boat_model.save("model.npz")
    for seed, name in enumerate(("run.csv", "other_run.csv")):
        table = np.column_stack([np.arange(200) / 10, *robots.boat(200, seed)[:2]])
        np.savetxt(name, table, "%.4f", ",", header="t,surge,sway,yaw_rate,left,right", comments="")


@pytest.mark.parametrize("code", snippets("python"))
def test_python_snippets_run(code, folder):
    if "casadi" in code:
        pytest.importorskip("casadi")
    names = {}
    exec(code, names)
    assert names["model"].A.ndim == 2


@pytest.mark.parametrize("lines", snippets("sh"))
def test_commands_run(lines, folder):
    for line in lines.splitlines():
        program, *arguments = shlex.split(line, comments=True)
        assert program == "dknd" and main(arguments) == 0


@pytest.mark.parametrize("text", snippets("yaml"))
def test_configs_are_valid(text, tmp_path):
    (tmp_path / "config.yaml").write_text(text)
    values = resolve("recorder", read_config(tmp_path / "config.yaml", "recorder"))
    assert Sampling.from_settings(values).signals
    resolve("learner", read_config(tmp_path / "config.yaml", "learner"))


@pytest.mark.parametrize("node", NODES)
def test_the_reference_lists_the_declared_parameters(node):
    assert parameter_table(node) in REFERENCE, parameter_table(node)


def test_the_reference_names_every_flag_topic_and_service():
    subcommands = build_parser()._subparsers._group_actions[0].choices.values()
    flags = {
        flag for parser in subcommands for flag in re.findall(r"--[\w-]+", parser.format_usage())
    }
    nodes = "".join(path.read_text("utf-8") for path in ROOT.glob("dknd_ros/nodes/*.py"))
    names = {f"dknd/{name}" for name in re.findall(r'(?:"dknd/|_trigger\(")(\w+)"', nodes)}
    service = (ROOT / "dknd_interfaces/srv/Predict.srv").read_text("utf-8")
    names |= {f"`{field}`" for field in re.findall(r"^\w\S* (\w+)", service, re.MULTILINE)}
    assert len(flags) > 10 and len(names) > 10
    assert not [name for name in flags | names if name not in REFERENCE]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
