import json
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

import dknd_ros
from dknd_ros.cli.config import read_config
from dknd_ros.cli.main import main
from dknd_ros.parameters import resolve
from dknd_ros.scoring import evaluation

import robots

NAMES = ["surge [m/s]", "sway [m/s]", "<b>yaw rate</b> $x$ [/]", "thrust_l", "thrust_r"]
FIT = ["--state", *NAMES[:3], "--command", *NAMES[3:], "--time-budget", "0"]


@pytest.fixture
def dknd(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        assert main([*map(str, words), "--json"]) == status
        return json.loads(capsys.readouterr().out)

    return run


@pytest.fixture
def few_predictions(monkeypatch):
    monkeypatch.setattr(evaluation, "MOST", 60)


def write_log(
    path, steps=600, seed=0, time=lambda k: f"{k / 10:.1f}", header="t [s]", delimiter=","
):
    y, u, _ = robots.boat(steps, seed)
    rows = [[header, *NAMES, "weather"]]
    weather = np.random.default_rng(seed).normal(size=steps).cumsum()
    rows += [[time(k), *(f"{v:.5f}" for v in (*y[k], *u[k], weather[k]))] for k in range(steps)]
    Path(path).write_text("".join(delimiter.join(row) + "\n" for row in rows))
    return np.round(y, 5), np.round(u, 5)


def test_fit_gives_the_model_that_python_gives_on_the_rows(dknd):
    rows = write_log("log.csv")
    result = dknd("fit", "log.csv", *FIT, "-o", "model")
    assert result["dt"] == 0.1 and result["logs"][0]["samples"] == 600
    assert all(signal["error"] < signal["baseline_error"] for signal in result["signals"])
    expected = dknd_ros.fit([rows], 0.1, time_budget=0)
    np.testing.assert_allclose(dknd_ros.load("model").A, expected.A, atol=1e-6)


@pytest.mark.parametrize(
    "form",
    [
        {
            "time": lambda k: str(1_700_000_000_000 + 100 * k),
            "header": "timestamp",
            "delimiter": ";",
        },
        {"time": lambda k: f"{77 + k / 10 + np.sin(k * k) / 200:.4f}", "delimiter": "\t"},
        {"time": lambda k: f"2026-03-01T10:00:{k / 10:04.1f}", "header": "time"},
    ],
)
def test_other_forms_of_a_log_give_the_same_model(dknd, form):
    write_log("clean.csv")
    write_log("other.csv", **form)
    for name in ("clean", "other"):
        dknd("fit", f"{name}.csv", *FIT, "-o", name)
    np.testing.assert_allclose(dknd_ros.load("other").A, dknd_ros.load("clean").A, atol=1e-4)


def test_the_report_is_one_page_with_names_as_text_and_a_verdict(dknd):
    write_log("a.csv", 3000)
    write_log("b.csv", 1500, seed=1)
    dknd("fit", "a.csv", *FIT, "--state", "weather", "--dt", 0.1, "-o", "model")
    result = dknd("evaluate", "model", "b.csv", "--report", "report.html")
    verdicts = [signal["verdict"] for signal in result["signals"]]
    assert verdicts[0].startswith("Good") and "do not explain this signal" in verdicts[3]
    page = Path("report.html").read_text("utf-8")
    assert "&lt;b&gt;yaw rate" in page and "<b>" not in page and "http" not in page
    assert page.count("<img") == 4 + 4 + 8 + 1


def test_evaluate_says_when_a_log_is_the_one_fitted_or_of_another_robot(dknd, few_predictions):
    write_log("a.csv")
    write_log("b.csv", seed=1)
    Path("c.csv").write_text(Path("b.csv").read_text().replace("thrust_l", "rudder"))
    dknd("fit", "a.csv", *FIT, "-o", "model")
    for name, seen in (("a.csv", True), ("b.csv", False)):
        assert ("this very data" in " ".join(dknd("evaluate", "model", name)["notes"])) == seen
    assert "that model was fitted on" in dknd("evaluate", "model", "c.csv", status=1)["error"]


def test_plain_output_keeps_names_as_they_are(dknd, capsys):
    write_log("log.csv")
    assert main(["fit", "log.csv", *FIT, "-o", "model"]) == 0
    text = capsys.readouterr().out
    assert all(part in text for part in ("Chose --dt 0.1", "repeat the last state", *NAMES[:3]))


def test_inspect_suggests_a_fit_line_and_a_config_that_work(dknd):
    write_log("log.csv")
    result = dknd("inspect", "log.csv")
    assert [signal["name"] for signal in result["signals"]] == [*NAMES, "weather"]
    assert result["signals"][0]["rate"] == pytest.approx(10)
    dknd(*shlex.split(result["fit"])[1:], "--time-budget", 0)
    Path("config.yaml").write_text(result["config"])
    dknd("fit", "log.csv", "--config", "config.yaml", "--time-budget", 0, "-o", "again")
    assert Path("again").read_bytes() == Path("model.npz").read_bytes()
    assert dknd_ros.load("again").commands == tuple(NAMES[3:])


def test_replay_lists_the_live_learners_decisions(dknd):
    write_log("log.csv", 120)
    result = dknd("replay", "log.csv", *FIT[:-2], "-o", "model")
    assert result["model_version"] == [e["kind"] for e in result["events"]].count("accepted") > 0
    assert dknd_ros.load("model").states == tuple(NAMES[:3])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["fit", "log.csv", "-o", "m"], "give --state or --config"),
        (["fit", "log.csv", *FIT, "--state", "surg", "-o", "m"], "'surge [m/s]'"),
        (["fit", "log.csv", *FIT, "-o", "log.csv"], "it is one of the inputs"),
        (["fit", "log.csv", *FIT, "-o", "nowhere/m"], "cannot write"),
        (["fit", "log.csv", *FIT, "--dt", "30", "-o", "m"], "too little data"),
        (["fit", "log.csv", "--config", "log.csv", "-o", "m"], "ros__parameters"),
        (["evaluate", "log.csv", "log.csv"], "log.csv is not a usable model"),
        (["evaluate", "log.csv", "model.npz"], "the model comes before the logs"),
        (["inspect", "absent.csv"], "absent.csv"),
    ],
)
def test_a_mistake_ends_with_its_cause_and_loses_nothing(dknd, words, cause):
    write_log("log.csv", 100)
    before = Path("log.csv").read_bytes()
    assert cause in dknd(*words, status=1)["error"]
    assert [path.name for path in Path().iterdir()] == ["log.csv"]
    assert Path("log.csv").read_bytes() == before


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_config_is_read_as_ros_reads_it(tmp_path, encoding):
    text = "/**:\n  ros__parameters: {dt: 1e-2, angles: []}\n" + yaml.safe_dump(
        {
            "boat": {"recorder": {"ros__parameters": {"states": ["x"], "commands": ["u"]}}},
            "learner": {"ros__parameters": {"states": ["not for the recorder"]}},
        }
    )
    (tmp_path / "config.yaml").write_text(text, encoding)
    settings = resolve("recorder", read_config(tmp_path / "config.yaml", "recorder"))
    assert (settings["states"], settings["angles"], settings["dt"]) == (["x"], [], 0.01)


def test_the_casadi_example_plans_to_its_target(boat_model, tmp_path):
    pytest.importorskip("casadi")
    boat_model.save(tmp_path / "model")
    example = Path(__file__).parents[2] / "examples/casadi_mpc.py"
    printed = subprocess.check_output(
        [sys.executable, example, tmp_path / "model", "0.8", "0", "0.2"]
    )
    reached = boat_model.predict(np.zeros((1, 3)), [], np.loadtxt(printed.splitlines()))[-5]
    np.testing.assert_allclose(reached[[0, 2]], [0.8, 0.2], atol=0.05)


def test_two_of_the_ships_logs_give_a_model_that_is_good_on_the_third(dknd, real_logs):
    *train, test = sorted(real_logs.glob("esso_osaka/random*.csv"))
    states = ["u_velo [m/s]", "vm_velo [m/s]", "r_angvelo [rad/s]"]
    commands = ["n_prop [rps]", "delta_rudder [rad]"]
    dknd("fit", *train, "--state", *states, "--command", *commands, "--dt", 0.5, "-o", "model")
    assert all(signal["ratio"] < 0.8 for signal in dknd("evaluate", "model", test)["signals"])


@pytest.mark.parametrize(
    "pattern", ["esso_osaka/*.csv", "qube_servo/*.csv", "turtlebot3_*/rosbag2*"]
)
def test_every_real_log_goes_through_inspect_fit_and_the_report(
    dknd, real_logs, few_predictions, pattern
):
    logs = sorted(real_logs.glob(pattern))
    assert len(logs) >= 3
    for log in logs:
        dknd(*shlex.split(dknd("inspect", log)["fit"])[1:], "--time-budget", 0)
        result = dknd("evaluate", "model.npz", log, "--report", "report.html")
        assert min(signal["ratio"] or 1 for signal in result["signals"]) < 1  # none if constant


def test_evaluate_reads_a_log_with_the_time_column_that_fit_was_given(dknd, few_predictions):
    write_log("log.csv", 1200, header="tau")
    fitted = dknd("fit", "log.csv", *FIT, "--time", "tau", "--dt", 0.2, "-o", "model")
    assert (
        dknd("evaluate", "model", "log.csv")["logs"][0]["samples"]
        == fitted["logs"][0]["samples"]
        == 600
    )
