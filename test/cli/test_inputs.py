"""One simulated boat (10 Hz, 120 s), in the forms that public logs and bug reports show."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import dknd_ros
from dknd_ros.cli.main import main

STATES, COMMANDS = "--state surge sway yaw_rate", "--command left right"
USUAL = f"{STATES} {COMMANDS}"
pytestmark = pytest.mark.filterwarnings("ignore:Python 3.14 will:DeprecationWarning")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("inputs")
    shutil.unpack_archive(Path(__file__).parents[1] / "fixtures/inputs.tar.xz", path)
    return path


@pytest.fixture(scope="module")
def clean(folder):
    table = np.loadtxt(folder / "clean.csv", delimiter=",", skiprows=1)
    return dknd_ros.fit([(table[:, 1:4], table[:, 4:])], 0.1, time_budget=0).held_out_error.mean(0)


@pytest.fixture
def dknd(folder, capsys, monkeypatch):
    monkeypatch.chdir(folder)

    def run(line):
        main([*line.split(), "--json", *["--time-budget", "0", "-o", "m.npz"] * ("fit " in line)])
        return json.loads(capsys.readouterr().out)

    return run


@pytest.mark.parametrize(
    "words",
    [
        *(f"{name}.csv {USUAL}" for name in ("clean", "unpadded_ns", "bursts", "comma_name")),
        *(f"{name}.csv {USUAL}" for name in ("pwm_65535", "pwm_zero", "quaternion")),
        f"per_topic {USUAL}",
        f"per_topic/odom.csv per_topic/thrust.csv {USUAL}",
        f"instances.csv {STATES} --command throttle[0] throttle[1]",
        "echo_csv.csv --state 3 4 5 --command 6 7",
        "mixed_rows.log --state VEL.U VEL.V VEL.R --command RCOU.C1 RCOU.C3",
    ],
    ids=lambda words: words.split()[0],
)
def test_it_gives_the_model_of_the_clean_run(dknd, clean, words):
    if ".log" in words:
        pytest.importorskip("pymavlink")
    result = dknd(f"fit {words}")
    assert (result["dt"], result["notes"]) == (0.1, [])
    assert [(log["samples"], log["episodes"]) for log in result["logs"]] == [(1200, 1)]
    np.testing.assert_allclose(dknd_ros.load("m.npz").held_out_error.mean(0), clean, rtol=0.02)


def test_two_motors_in_one_column_are_not_one_signal(dknd):
    assert "'Instance'" in dknd(f"fit instances.csv {STATES} --command throttle")["error"]


def test_a_column_tells_runs_apart(dknd):
    (log,) = dknd(f"fit episodes.csv {USUAL} --dt 0.1")["logs"]
    assert (log["samples"], log["episodes"]) == (1200, 12)


@pytest.mark.parametrize(
    "words",
    [
        "heading.csv --state heading_deg yaw_rate",
        "heading.csv --state heading_deg yaw_rate --angle heading_deg",
        "quaternion.csv --state field.orientation.yaw yaw_rate",
    ],
)
def test_a_heading_is_an_angle_in_radians(dknd, words):
    heading, _ = dknd(f"fit {words} {COMMANDS}")["signals"]
    assert dknd_ros.load("m.npz").angles == (0,) and heading["error"] < 0.01


@pytest.mark.parametrize(
    "words", ["pose.csv --state x y yaw", "gps.csv --state latitude longitude"]
)
def test_a_position_as_plain_states_is_warned_about(dknd, words):
    assert "--pose" in " ".join(dknd(f"fit {words} {COMMANDS}")["notes"])


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("pose.csv", f"--pose x y yaw {COMMANDS}"),
        ("quaternion.csv", USUAL),
        ("echo_csv.csv", "--state 3 4 5 6 7 --command COMMAND"),
    ],
)
def test_what_is_suggested_has_the_pose_and_no_clock(dknd, name, flags):
    assert dknd(f"inspect {name}")["fit"] == f"dknd fit {name} {flags} --dt 0.1 -o model.npz"
