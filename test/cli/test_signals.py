"""From a log to the signals of a model: what is chosen, what is mended and what is doubted."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest

import dknd_ros
from dknd_ros.cli.main import main
from dknd_ros.data.buffer_file import write_buffer
from dknd_ros.data.signals import Sampling
from dknd_ros.learning import outdoors
from dknd_ros.logs.sampling import sample_log

import bags
import robots

LINEAR = ["--time-budget", 0, "-o", "model.npz"]
COMMANDS = ["--command", "left", "right"]
TWIST, POSE = ["surge", "sway", "yaw_rate"], ["x", "y", "yaw"]
STATES, INPUTS = robots.outdoors(600, 0)[:2]
RUN = {"t": np.arange(600) / 5} | dict(
    zip([*TWIST, *POSE, "left", "right"], np.c_[STATES, INPUTS].T)
)
ON_MAP = (RUN["surge"] + 1j * RUN["sway"]) * np.exp(1j * RUN["yaw"])
FIX = {"latitude": 45 + RUN["y"] / 111132, "longitude": 7 + RUN["x"] / 78847}


@pytest.fixture(scope="module", autouse=True)
def few_trials():
    """These tests compare fits of the same samples, which a few predictions tell apart."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(outdoors, "TRIALS", 15)
        yield


@pytest.fixture
def dknd(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        assert main([*map(str, words), "--json"]) == status
        printed = capsys.readouterr()
        return json.loads(printed.out) | {"text": printed.err}

    return run


def write(columns, path="log.csv"):
    np.savetxt(path, np.c_[tuple(columns.values())], "%.12g", ",", header=",".join(columns))
    return path


def write_bag(extra=()):
    rows = []
    for k, ((surge, sway, yaw_rate, x, y, yaw), command) in enumerate(zip(STATES, INPUTS)):
        time, odometry = bags.EPOCH + k * bags.SECOND // 5, bags.odometry(surge, yaw_rate, yaw)
        odometry.twist.twist.linear.y = sway
        odometry.pose.pose.position.x, odometry.pose.pose.position.y = x, y
        rows += [("/cmd_vel", time, bags.twist(*command)), ("/odom", time, odometry)]
        rows += [(topic, time, odometry) for topic in extra]
    return bags.write(Path("bag"), rows)


def ratios(result):
    return [signal["ratio"] for signal in result["signals"]]


@pytest.fixture(scope="module")
def from_arrays():
    return dknd_ros.fit([(STATES, INPUTS)], 0.2, pose=[3, 4, 5], twist=[0, 1, 2], time_budget=0)


def check(from_arrays):
    model = dknd_ros.load("model.npz")
    assert (model.pose, model.twist, model.dt) == ((3, 4, 5), (0, 1, 2), 0.2)
    np.testing.assert_allclose(model.held_out_error, from_arrays.held_out_error, rtol=1e-3)


def test_a_pose_by_flags_by_config_and_from_a_buffer_gives_the_model_of_the_arrays(
    dknd, from_arrays
):
    suggested = dknd("inspect", write(RUN))
    assert "--pose x y yaw --twist surge sway yaw_rate --command left right" in suggested["fit"]
    Path("config.yaml").write_text(suggested["config"])
    sampling = Sampling([], ["left", "right"], 0.2, pose=POSE, twist=TWIST)
    write_buffer(Path("buffer.csv"), sampling, sample_log(Path("log.csv"), sampling).samples)
    for words in (
        shlex.split(suggested["fit"])[2:],
        ["log.csv", "--config", "config.yaml"],
        ["buffer.csv"],
        shlex.split(dknd("inspect", "buffer.csv")["fit"])[2:],
    ):
        assert not dknd("fit", *words, *LINEAR)["notes"]
        check(from_arrays)
    write({name: values[:80] for name, values in RUN.items()}, "short.csv")
    write_buffer(Path("kept.csv"), sampling, sample_log(Path("short.csv"), sampling).samples)
    for log in ("short.csv", "kept.csv"):
        assert max(ratios(dknd("evaluate", "model.npz", log))) < 1
    dknd("fit", "buffer.csv", "--pose", *POSE, *LINEAR)
    assert dknd_ros.load("model.npz").states == tuple(POSE)


def test_a_bag_with_one_odometry_and_one_command_needs_no_flag(dknd, from_arrays):
    bag = write_bag()
    flags = "--odometry /odom --command /cmd_vel:twist.linear.x /cmd_vel:twist.angular.z"
    flags = flags.replace("twist.", "")
    assert flags in dknd("inspect", bag)["fit"]
    assert "odometry: /odom" in dknd("fit", bag, *LINEAR)["text"]
    check(from_arrays)
    Path("config.yaml").write_text("/**: {ros__parameters: {pose: [a, b, c], dt: 0.2}}")
    dknd("fit", bag, "--config", "config.yaml", *flags.split(), *LINEAR)
    check(from_arrays)


def test_a_bag_with_two_odometries_asks_which(dknd):
    bag = write_bag(["/odom_filtered"])
    assert "/odom, /odom_filtered" in dknd("fit", bag, *LINEAR, status=1)["error"]
    assert "--odometry /odom " in dknd("inspect", bag)["fit"]


@pytest.fixture(scope="module")
def arrays():
    """The model of the run that the autopilots log."""
    pytest.importorskip("pymavlink"), pytest.importorskip("pyulog")
    import autopilots

    return dknd_ros.fit([autopilots.run()], 0.2, pose=[3, 4, 5], twist=[0, 1, 2], time_budget=0)


@pytest.mark.parametrize("form", ["BIN", "tlog", "ulg"])
def test_an_autopilots_log_needs_no_flag_and_prints_flags_that_do_the_same(dknd, arrays, form):
    import autopilots

    log = autopilots.WRITERS[form](Path(f"run.{form}"), autopilots.rows())
    result = dknd("fit", log, *LINEAR)
    model = Path("model.npz").read_bytes()
    error = dknd_ros.load("model.npz").held_out_error
    np.testing.assert_allclose(error.mean(0), arrays.held_out_error.mean(0), rtol=0.05)
    assert "odometry: /mavros/local_position/odom" in result["text"]
    flags = result["text"].partition("change them:\n\n")[2].partition("\n\n")[0]
    dknd("fit", log, *shlex.split(flags.replace("\\\n", "")), *LINEAR)
    assert Path("model.npz").read_bytes() == model
    dknd("fit", log, *shlex.split(flags.replace("\\\n", "").partition("--enable")[0]), *LINEAR)
    assert Path("model.npz").read_bytes() == model
    short = autopilots.WRITERS[form](Path(f"short.{form}"), autopilots.rows(60))
    assert dknd("evaluate", "model.npz", short)["logs"][0]["samples"] == 60


def test_files_of_topics_are_joined_within_each_folder(dknd):
    files = []
    for run in ("a", "b"):
        Path(run).mkdir()
        for topic, names in (("odom", TWIST), ("thrust", ["left", "right"])):
            files.append(write({name: RUN[name] for name in ["t", *names]}, f"{run}/{topic}.csv"))
    logs = dknd("fit", *files, "--state", *TWIST, *COMMANDS, *LINEAR)["logs"]
    assert [(log["path"], log["samples"]) for log in logs] == [("a", 600), ("b", 600)]


@pytest.mark.parametrize("flags", [[], ["--angle", "heading"]])
@pytest.mark.parametrize(("turn", "name"), [(360, "heading*deg"), (2 * np.pi, "heading")])
def test_a_heading_that_wraps_is_an_angle_in_its_unit(dknd, flags, turn, name):
    log = write(RUN | {"heading": RUN["yaw"] / (2 * np.pi) % 1 * turn})
    result = dknd("fit", log, "--state", "heading", "yaw_rate", *flags, *COMMANDS, *LINEAR)
    model = dknd_ros.load("model.npz")
    assert (model.states[0], model.angles) == (name, (0,)) and ratios(result)[0] < 0.3


def test_a_config_is_warned_about_and_not_changed(dknd):
    Path("config.yaml").write_text("/**: {ros__parameters: {states: [yaw], commands: [left]}}")
    result = dknd("fit", write(RUN), "--config", "config.yaml", *LINEAR)
    assert "Warning: 'yaw' is an angle" in result["text"] and not dknd_ros.load("model.npz").angles


def test_a_fix_given_as_a_pose_becomes_metres(dknd):
    result = dknd(
        "fit", write(RUN | FIX), "--pose", "longitude", "latitude", "yaw", *COMMANDS, *LINEAR
    )
    assert result["signals"][0]["name"] == "east(latitude, longitude)" and not result["notes"]
    assert 0.02 < result["signals"][0]["error"] < 1


POSED = ["--pose", *POSE, "--twist", *TWIST]
NOISE = np.random.default_rng(0).normal(size=600).cumsum()


@pytest.mark.parametrize(
    ("changes", "flags", "warning"),
    [
        ({}, ["--state", *POSE], "--pose x y yaw"),
        (FIX, ["--state", *FIX], "--pose 'north(latitude, longitude)'"),
        ({"yaw": np.pi / 2 - RUN["yaw"]}, ["--pose", *POSE], "turns against the track"),
        ({"yaw": np.degrees(np.unwrap(RUN["yaw"]))}, ["--pose", *POSE], "'yaw*deg'"),
        ({"surge": ON_MAP.real, "sway": ON_MAP.imag}, POSED, "in the map's frame"),
        ({"yaw_rate": np.degrees(RUN["yaw_rate"])}, POSED, "times the heading's rate"),
        ({"tide": NOISE}, ["--state", "surge", "tide"], "'tide' no better than repeating"),
        ({"t": RUN["t"] + np.arange(600) // 8 * 5}, ["--state", *TWIST, "--dt", 0.2], "75 short"),
        ({"surge": np.repeat(RUN["surge"][::5], 5)}, ["--state", "surge"], "change every 1 s"),
    ],
)
def test_a_signal_that_is_not_what_it_seems_is_warned_about(dknd, changes, flags, warning):
    result = dknd("fit", write(RUN | changes), *flags, *COMMANDS, *LINEAR)
    assert warning in " ".join(result["notes"]) and warning in result["text"]


@pytest.mark.parametrize("slides", [True, False])
def test_a_sway_of_zero_is_named_if_the_robot_slides_and_does_not_keep_it_from_driving(
    dknd, slides
):
    run = RUN | {"sway": 0 * RUN["t"]}
    if not slides:  # wheels, with a crooked compass and a noisy antenna ahead of the axle
        facing = np.exp(1j * RUN["yaw"])
        place = np.cumsum(RUN["surge"] * facing / 5) + 0.5 * facing
        place += np.random.default_rng(0).normal(0, 0.1, (600, 2)) @ [1, 1j]
        run |= {"x": place.real, "y": place.imag, "yaw": RUN["yaw"] + 0.2}
    text = dknd("fit", write(run), *POSED, *COMMANDS, *LINEAR)["text"]
    assert ("'sway' is always 0" in text) == slides
    assert not dknd_ros.load("model.npz").notes


def test_the_yaw_rate_of_a_skid_steers_wheels_is_no_mistake(dknd):
    skidding = write(RUN | {"yaw_rate": 2.3 * RUN["yaw_rate"]})
    assert "heading's rate" not in dknd("fit", skidding, *POSED, *COMMANDS, *LINEAR)["text"]


def test_a_folder_of_runs_is_inspected_as_one_of_them(dknd):
    Path("runs").mkdir()
    for name in "ab":
        Path(write(RUN)).rename(f"runs/{name}.csv")
    assert "runs --pose x y yaw" in dknd("inspect", "runs")["fit"]


def test_counters_and_clocks_are_never_suggested(dknd):
    counters = {
        "field.header.seq": np.arange(600),
        "field.header.stamp": 1e6 + RUN["t"],
        "n": RUN["t"],
    }
    log = write({"t": RUN["t"], **counters, "depth": NOISE, "left": RUN["left"]})
    assert "--state depth --command left --dt" in dknd("inspect", log)["fit"]


def test_a_fit_says_when_it_takes_the_robot_for_one_on_wheels(dknd):
    y, u = robots.wheels(600)
    rolling = dict(zip(RUN, np.c_[RUN["t"], y, u].T))
    for run, wheeled in ((RUN, False), (rolling, True)):
        fitted = dknd("fit", write(run), "--pose", *POSE, "--twist", *TWIST, *COMMANDS, *LINEAR)
        assert ("on wheels" in fitted["text"]) == wheeled


@pytest.mark.parametrize("pause", [0, 30])
def test_a_speed_that_falls_from_360_to_rest_between_runs_is_no_angle(dknd, pause):
    runs = np.arange(600) // (100 if pause else 300)
    rpm = 355 * (1 - 0.9 ** (np.arange(600) % (100 if pause else 300)))
    log = write(RUN | {"t": RUN["t"] + pause * runs, "rpm": rpm})
    dknd("fit", log, "--state", "rpm", *COMMANDS, *LINEAR)
    assert dknd_ros.load("model.npz").states == ("rpm",)


def test_a_folder_of_files_that_each_hold_every_signal_is_several_runs(dknd):
    Path("runs").mkdir()
    files = [write(RUN, f"runs/{name}.csv") for name in "ab"]
    logs = dknd("fit", "runs", "--state", *TWIST, *COMMANDS, *LINEAR)["logs"]
    assert [log["path"] for log in logs] == files


def test_the_output_flag_may_be_cut_as_short_as_in_0_3(dknd):
    assert dknd("fit", write(RUN), "--state", *TWIST, *COMMANDS, *LINEAR[:2], "--o", "m")["model"]
