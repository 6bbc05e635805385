"""The demo's stories, cut short. The whole field day takes minutes; `scripts/demo` runs it.

They must still outlast the start of the slowest node, as the simulator waits for none.
"""

import json

import pytest

from dknd_ros.cli import demo
from dknd_ros.cli.main import main


@pytest.fixture
def tell(system, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", str(system.domain))

    def run(robot, **cut):
        monkeypatch.setitem(demo.STORIES, robot, demo.STORIES[robot]._replace(**cut))
        picture = tmp_path / "demo.png"
        assert main(["demo", robot, "--json", "--speed", "8", "--picture", str(picture)]) == 0
        assert picture.read_bytes().startswith(b"\x89PNG")
        output = capsys.readouterr()
        return json.loads(output.out), output.err

    return run


def test_the_boat_is_told_to_explore_and_stays_inside_its_fence(tell):
    figures, told = tell("boat", fault=18, end=20, span=2)
    assert "exploring" in told and 0 < figures["error_after"] < 25


def test_the_cartpole_follows_its_target_while_it_is_learned(tell):
    figures, _ = tell("cartpole", fault=19, end=20, span=2)
    assert 0 < figures["error_before"] < 1
