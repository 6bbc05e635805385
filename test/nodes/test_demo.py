import json

import pytest

from dknd_ros.cli.main import main


def test_the_demo_tells_the_story_of_a_field_day(system, tmp_path, capsys, monkeypatch):
    pytest.importorskip("torch")
    monkeypatch.setenv("ROS_DOMAIN_ID", str(system.domain))
    picture = tmp_path / "demo.png"
    assert main(["demo", "--json", "--speed", "12", "--picture", str(picture)]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert figures["last_model_error"] < figures["first_model_error"] / 2
    assert figures["takeover"] < 190
    assert max(figures[key] for key in ("station_error", "error_before", "error_after")) < 0.6
    assert figures["noticed_after"] <= figures["recovered_after"]
    assert picture.read_bytes().startswith(b"\x89PNG")
