"""The same run gives the same samples, in every format and from every careless logger."""

import json

import numpy as np
import pytest

from dknd_ros.data.readings import DataError
from dknd_ros.data.signals import Sampling
from dknd_ros.logs import open_log
from dknd_ros.logs.sampling import sample_log

import robots

ROWS = 300
K = np.arange(ROWS)
STATES, COMMANDS = ["surge", "sway", "yaw_rate"], ["left", "right"]
RUN = dict(zip(STATES + COMMANDS, np.round(np.hstack(robots.boat(ROWS, 0)[:2]), 5).T))
NANOSECONDS = (
    1_700_000_000_023_940_622 + K * 10**8 + np.random.default_rng(0).integers(0, 1e6, ROWS)
)
BURSTS = 1.7e9 + K // 6 * 0.6 + K % 6 * 0.005


def write(path, columns, header=True):
    cells = [np.asarray(values).tolist() for values in columns.values()]
    lines = [",".join(map(str, row)) for row in [*[columns] * header, *zip(*cells)]]
    path.write_text("\n".join(lines).replace("nan", "") + "\n")
    return path


def episodes(path, states=STATES, commands=COMMANDS):
    return sample_log(path, Sampling(states, commands, 0.1)).episodes


def check(path, states=STATES, commands=COMMANDS, run=RUN, tolerance=1e-9):
    ((x, u),) = episodes(path, states, commands)
    expected = np.column_stack(list(run.values()))
    np.testing.assert_allclose(x, expected[:, :3], atol=1e-9)
    np.testing.assert_allclose(u[:-1], expected[:-1, 3:], atol=tolerance)


CLOCKS = {
    "unpadded nanoseconds in a date": {
        "time": [f"2023/11/14 22:13:{t // 10**9 % 100:02}.{t % 10**9}" for t in NANOSECONDS]
    },
    "unpadded nanoseconds": {"time": [f"{t // 10**9}.{t % 10**9}" for t in NANOSECONDS]},
    "unpadded microseconds": {"t": [f"{t // 10**9}.{t % 10**9 // 1000}" for t in NANOSECONDS]},
    "stripped trailing zeros": {"t": np.round(K / 10 + 0.125, 3)},
    "bursts beside the device's clock": {"timestamp": BURSTS, "time_boot_ms": 50_000 + 100 * K},
    "bursts beside a header's stamp": {"%time": BURSTS, "field.header.stamp": NANOSECONDS},
    "s and ns": {"": 0 * K, "s": NANOSECONDS // 10**9, "ns": NANOSECONDS % 10**9},
    "a comma in a name": {"__time": 1.7e9 + K / 10, "/odom/cov[0,0]": 0 * K + 0.1},
    "a count of laps": {"t": K / 10, "run": K // 50},
}


@pytest.mark.parametrize("form", CLOCKS)
def test_each_way_to_tell_the_time_gives_the_run(tmp_path, form):
    check(write(tmp_path / "log.csv", CLOCKS[form] | RUN))


def test_echoed_seconds_and_nanoseconds_need_no_header(tmp_path):
    stamps = {"s": NANOSECONDS // 10**9, "ns": NANOSECONDS % 10**9, "frame": ["odom"] * ROWS}
    path = write(tmp_path / "log.csv", stamps | RUN, header=False)
    assert open_log(path).signals() == list("34567")
    check(path, list("345"), list("67"))


@pytest.mark.parametrize("held", [False, True])
def test_telemetry_with_a_row_for_each_message_is_read_on_the_device_clock(tmp_path, held):
    def kind(values, turn):
        rows = np.repeat(values.astype(float), 2)
        if held:
            return np.r_[[np.nan] * turn, rows[: len(rows) - turn]]
        return np.where(np.arange(2 * ROWS) % 2 == turn, rows, np.nan)

    columns = {"timestamp": np.repeat(BURSTS, 2) + [0, 0.001] * ROWS}
    columns |= {"ATT.time_boot_ms": kind(100 * K, 0), "SERVO.time_usec": kind(100_000 * K, 1)}
    columns |= {name: kind(values, name in COMMANDS) for name, values in RUN.items()}
    check(write(tmp_path / "log.csv", columns))


def test_a_slow_sensors_stamp_is_not_taken_for_the_clock_of_irregular_rows(tmp_path):
    times = np.cumsum(np.random.default_rng(0).exponential(0.1, ROWS))
    log = open_log(write(tmp_path / "log.csv", {"time": times, "gps_time_s": times // 1} | RUN))
    assert len(list(log.read(STATES))) == ROWS and "'time'" in log.notes[0]


def test_bursts_without_another_clock_have_their_mean_rate(tmp_path):
    (trace,) = open_log(write(tmp_path / "log.csv", {"time": BURSTS} | RUN)).traces(["surge"])
    assert trace.period == pytest.approx(0.1, rel=0.03)


PULSES = RUN | {name: np.round(1500 + 400 * RUN[name]) for name in COMMANDS}


def test_a_pwm_that_says_unused_holds_the_one_before(tmp_path):
    steady = np.flatnonzero(np.diff(PULSES["left"]) == 0)[[20, 90]] + 1
    left = np.where(np.isin(K, steady), 65535, PULSES["left"])
    check(write(tmp_path / "log.csv", {"t": K / 10} | PULSES | {"left": left}), run=PULSES)


def test_rows_without_output_give_no_samples(tmp_path):
    idle = {name: np.r_[np.zeros(50), values] for name, values in PULSES.items()}
    check(write(tmp_path / "log.csv", {"t": np.arange(ROWS + 50) / 10} | idle), run=PULSES)


def test_a_zero_that_is_held_like_any_other_value_is_a_command(tmp_path):
    run = {name: RUN[name] for name in STATES} | {"fan": PULSES["left"] * (K // 20 % 3 != 1)}
    check(write(tmp_path / "log.csv", {"t": K / 10} | run), commands=["fan"], run=run)


def test_a_propeller_at_rest_is_not_taken_for_pwm(tmp_path):
    run = {name: RUN[name] for name in STATES} | {"prop [rpm]": PULSES["left"] * (K > 50)}
    check(write(tmp_path / "log.csv", {"t": K / 10} | run), commands=["prop [rpm]"], run=run)


@pytest.mark.parametrize(
    ("title", "labels", "lag"),
    [("Instance", [0, 1], 0), ("side", ["l", "r"], 0), ("I", [1, 2], 40)],
)
def test_a_row_for_each_motor_gives_a_signal_for_each(tmp_path, title, labels, lag):
    columns = {"TimeUS": np.repeat(100_000 * K, 2) + [0, lag] * ROWS, title: labels * ROWS}
    columns |= {name: np.repeat(RUN[name], 2) for name in STATES}
    path = write(tmp_path / "log.csv", columns | {"pwm": np.c_[RUN["left"], RUN["right"]].ravel()})
    each = [f"pwm[{label}]" for label in labels]
    assert open_log(path).signals() == STATES + each
    check(path, commands=each)
    with pytest.raises(DataError, match=f"each value of '{title}'"):
        episodes(path, commands=["pwm"])


@pytest.mark.parametrize(
    "label",
    [
        {"episode": K // 50},
        {"batch": K // 50},
        {"step": K % 50},
        {"file": [f"run {k // 50}" for k in K]},
        {"t": K / 10, "trial_id": K // 50},
    ],
    ids=lambda label: list(label)[-1],
)
def test_runs_that_a_column_tells_apart_are_episodes(tmp_path, label):
    order = np.arange(ROWS).reshape(6, 50)[[3, 0, 5, 2, 4, 1]].ravel()
    found = episodes(write(tmp_path / "log.csv", label | {k: v[order] for k, v in RUN.items()}))
    assert [len(states) for states, _ in found] == [50] * 6
    np.testing.assert_array_equal(found[1][0][:, 0], RUN["surge"][:50])


def test_a_mode_that_changes_does_not_break_a_run(tmp_path):
    check(write(tmp_path / "log.csv", {"mode": K // 50} | RUN))


@pytest.mark.parametrize("stem", ["field.orientation.", "/imu/orientation/", "q.", "q"])
def test_four_columns_of_a_quaternion_have_a_yaw(tmp_path, stem):
    parts = 0 * K, 0 * K, np.sin(K / 200), np.cos(K / 200)
    columns = {stem + axis: part for axis, part in zip("xyzw", parts)}
    log = open_log(write(tmp_path / "log.csv", {"t": K / 10} | columns))
    assert log.signals()[-1] == f"{stem}yaw"
    np.testing.assert_allclose(log.traces([f"{stem}yaw"])[0].values, K / 100)


def per_topic(folder, names=("odom", "thrust"), start=0.001):
    for name, signals, first in zip(names, (STATES, COMMANDS), (0, start)):
        columns = {"time": 1.7e9 + first + K / 10, "seq": K} | {one: RUN[one] for one in signals}
        write(folder / f"{name}.csv", columns)
    return folder


def test_a_folder_of_topics_is_joined_by_time(tmp_path):
    (per_topic(tmp_path) / "rosout.csv").write_text("time,text\n")
    check(tmp_path, tolerance=0.02)  # the commands come a hundredth of a step late
    check(tmp_path, commands=["thrust.left", "thrust:right"], tolerance=0.02)
    with pytest.raises(DataError, match="Choose among 'odom.seq', 'thrust.seq'"):
        episodes(tmp_path, ["seq"])


def test_the_files_of_ulog2csv_have_the_names_of_their_topics(tmp_path):
    per_topic(tmp_path, ["log_7_vehicle_odometry_0", "log_7_actuator_outputs_1"])
    assert {"vehicle_odometry.surge", "actuator_outputs[1].left"} < {*open_log(tmp_path).signals()}


def test_tables_on_different_clocks_are_not_joined(tmp_path):
    with pytest.raises(DataError, match="odom ends 70.1 s before thrust begins"):
        episodes(per_topic(tmp_path, start=100))


def test_the_real_racing_cars_topics_are_joined(real_logs):
    states, commands = ["vx", "imuData.wz*deg", "pfOdomData.q.yaw"], ["V", "delta"]
    found = sample_log(real_logs / "f1tenth/DS1", Sampling(states, commands, 0.05))
    assert len(found.episodes) <= 2 and len(found.states) > 400


MATRIX = np.column_stack(list(RUN.values()))
MATLAB = {
    "vectors": ({"t": K / 10, "mass": 25.0, "name": "boat"} | RUN, STATES, COMMANDS),
    "a struct": (
        {"log": {"time": K / 10} | RUN},
        *([f"log.{n}" for n in g] for g in (STATES, COMMANDS)),
    ),
    "matrices": (
        {"tout": K / 10, "y": MATRIX[:, :3], "u": MATRIX[:, 3:].T, "A": np.eye(3)},
        ["y[0]", "y[1]", "y[2]"],
        ["u[0]", "u[1]"],
    ),
    "a struct for each sensor": (
        {
            "nav": {"t": K / 10} | {name: RUN[name] for name in STATES},
            "out": {"t": np.arange(2 * ROWS) / 20} | {n: np.repeat(RUN[n], 2) for n in COMMANDS},
        },
        STATES,
        ["out.left", "out.right"],
    ),
    "those structs inside another": (
        {
            "log": {
                "nav": {"time": K / 10} | {name: RUN[name] for name in STATES},
                "out": {"time": K[::-1] / 10} | {name: RUN[name][::-1] for name in COMMANDS},
            }
        },
        STATES,
        ["log.out.left", "log.out.right"],
    ),
    "a stamp in a header": (
        {"log": {"header": {"stamp": K / 10, "seq": K}} | RUN},
        *([f"log.{n}" for n in g] for g in (STATES, COMMANDS)),
    ),
    "a struct beside a longer vector": (
        {"log": {"t": K / 10} | RUN, "raw": np.arange(900.0)},
        *([f"log.{n}" for n in g] for g in (STATES, COMMANDS)),
    ),
    "a struct for each row": (
        {"log": np.rec.fromarrays([K / 10, *RUN.values()], names=["t", *RUN])},
        *([f"log.{n}" for n in g] for g in (STATES, COMMANDS)),
    ),
    "commands between the states": (
        {"t": K / 10} | RUN | {name: RUN[name][:-1] for name in COMMANDS},
        STATES,
        COMMANDS,
    ),
}


@pytest.mark.parametrize("form", MATLAB)
def test_a_matlab_file_gives_the_run(tmp_path, form):
    variables, states, commands = MATLAB[form]
    pytest.importorskip("scipy.io").savemat(tmp_path / "log.mat", variables, do_compression=True)
    check(tmp_path / "log.mat", states, commands)
    assert open_log(tmp_path / "log.mat").timed


def test_a_matlab_vector_that_fits_no_time_is_named(tmp_path):
    variables = {"t": K / 10} | RUN | {"left": RUN["left"][::2]}
    pytest.importorskip("scipy.io").savemat(tmp_path / "log.mat", variables)
    assert "Left out left: no time fits" in " ".join(open_log(tmp_path / "log.mat").notes)


def test_a_matlab_file_that_cannot_be_read_says_why(tmp_path):
    path = tmp_path / "log.mat"
    pytest.importorskip("scipy.io").savemat(path, {"t": K / 10} | RUN)
    with pytest.raises(DataError, match="the limit for listing"):
        open_log(path, glance=1000)
    path.write_bytes(path.read_bytes()[:-100])
    check(path, commands=["left"], run={name: RUN[name] for name in [*STATES, "left"]})
    path.write_bytes(b"MATLAB 7.3".ljust(124) + b"\0\2IM" + bytes(400))
    with pytest.raises(DataError, match="-v7"):
        open_log(path)


@pytest.mark.parametrize("clock", ["seconds", "nanoseconds", "dates"])
def test_a_parquet_file_gives_the_run(tmp_path, clock):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    times = {
        "seconds": {"t": K / 10},
        "nanoseconds": {"stamp": NANOSECONDS},
        "dates": {"when": NANOSECONDS.astype("datetime64[ns]")},
    }[clock]
    twist = arrow.StructArray.from_arrays([RUN[name] for name in STATES], STATES)
    columns = {"twist": twist, "u": MATRIX[:, 3:].tolist(), "mode": ["auto"] * ROWS, "on": K > 0}
    path = tmp_path / "log.parquet"
    parquet.write_table(arrow.table(columns | times), path)
    check(path, [f"twist.{name}" for name in STATES], ["u[0]", "u[1]"])
    assert 50 < len(open_log(path, glance=6000).traces(["on"])[0].values) < 150
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(DataError, match="cut short"):
        open_log(path)


def test_a_time_that_pandas_only_describes_and_an_empty_list_lose_nothing(tmp_path):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    index = {"kind": "range", "name": "time_ms", "start": 0, "stop": 100 * ROWS, "step": 100}
    columns = {name: RUN[name] for name in STATES} | {"u": [*MATRIX[:-1, 3:].tolist(), []]}
    table = arrow.table(columns, metadata={"pandas": json.dumps({"index_columns": [index]})})
    parquet.write_table(table, tmp_path / "log.parquet")
    check(tmp_path / "log.parquet", commands=["u[0]", "u[1]"])


def test_a_date_beyond_the_range_of_nanoseconds_costs_only_its_column(tmp_path):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    never = arrow.array([253_402_214_400_000] * 3, arrow.timestamp("ms"))
    columns = {"t": [0.0, 0.1, 0.2], "expires": never, "x": [1.5, 2.5, 2.0]}
    parquet.write_table(arrow.table(columns), tmp_path / "log.parquet")
    log = open_log(tmp_path / "log.parquet")
    assert log.signals() == ["x"] and log.traces(["x"])[0].values.tolist() == [1.5, 2.5, 2.0]
