"""An autopilot's log gives the boat's run, with no signal named."""

import sys

import numpy as np
import pytest

from dknd_ros.data.readings import DataError
from dknd_ros.data.signals import Sampling
from dknd_ros.logs import open_log
from dknd_ros.logs.sampling import sample

pytest.importorskip("pymavlink")
pytest.importorskip("pyulog")

import autopilots  # noqa: E402

FORMS = list(autopilots.WRITERS)


@pytest.fixture
def written(tmp_path):
    def write(form, without=(), rows=None):
        rows = autopilots.rows() if rows is None else rows
        return autopilots.WRITERS[form](tmp_path / f"run.{form}", rows, without)

    return write


def episodes(path):
    log = open_log(path)
    return sample(log, Sampling([], dt=0.2, **log.choice().settings)).episodes


def check(episode, least=300, first=0):
    """To the resolution of the coarsest log: cm/s, 1e-7 degrees, and µs of PWM."""
    states, commands = episode
    true_states, true_commands = (part[first:] for part in autopilots.run())
    assert least <= first + len(states) <= 300
    errors = states - true_states[: len(states), -states.shape[1] :]
    errors[:, -3:-1] -= errors[0, -3:-1]  # the origin does not matter
    errors[:, -1] = np.angle(np.exp(1j * errors[:, -1]))
    assert abs(errors).max() < 0.02
    np.testing.assert_allclose(commands[:-1], true_commands[: len(states) - 1], atol=0.002)


@pytest.mark.parametrize("form", FORMS)
def test_the_armed_time_gives_the_twist_the_pose_and_the_motors(written, form):
    (episode,) = episodes(written(form))
    assert episode[0].shape[1] == 6
    check(episode)


@pytest.mark.parametrize(
    ("form", "without", "states"),
    [
        ("BIN", ["XKF1"], 3),
        ("BIN", ["FMTU"], 6),
        ("tlog", ["LOCAL_POSITION_NED"], 6),
        ("ulg", ["actuator_motors"], 6),
        ("ulg", ["vehicle_angular_velocity"], 3),
    ],
)
def test_other_messages_stand_in_for_those_that_are_not_logged(written, form, without, states):
    (episode,) = episodes(written(form, without))
    assert episode[0].shape[1] == states
    check(episode)


@pytest.mark.parametrize("form", FORMS)
def test_a_log_that_starts_armed_and_never_says_so_is_read_whole(written, form):
    rows = [row for row in autopilots.rows() if row.armed]
    check(*episodes(written(form, ["ARM", "HEARTBEAT", "actuator_armed"], rows)))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("tail", [b"", bytes(3000)], ids=["cut", "zeros"])
def test_a_log_cut_by_a_power_loss_is_read_as_far_as_it_goes(written, form, tail, capfd):
    path = written(form)
    data = path.read_bytes()
    path.write_bytes(data[: len(data) * 2 // 3 + 1] + tail)
    check(*episodes(path), least=180)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(4))
def test_damage_anywhere_gives_a_log_or_its_cause(written, form, seed):
    path, random = written(form), np.random.default_rng(seed)
    data = bytearray(path.read_bytes())
    for place in random.integers(*((len(data) // 4, len(data)) if seed else (0, 600)), 8):
        data[place : place + 20] = random.bytes(20)
    path.write_bytes(data)
    try:
        assert sum(len(states) for states, _ in episodes(path)) > 20
    except DataError as error:
        assert not seed, error


@pytest.mark.parametrize("form", FORMS)
def test_a_log_is_known_by_its_content_and_a_glance_reads_its_start(written, form):
    path = written(form)
    path = path.rename(path.with_name("00000042"))
    whole, start = open_log(path), open_log(path, glance=path.stat().st_size // 2)
    assert start.signals() == whole.signals() and len(start.notes) == 1 and not whole.notes
    assert 100 < len(start.traces(start.signals()[-3:-2])[0].values) < 200


def test_the_choice_follows_the_parameters_and_names_the_live_topics(written):
    settings, live = open_log(written("BIN")).choice()
    assert settings["commands"] == [
        "pwm(RCOU.C3, 1100, 1510, 1900)*-1",
        "pwm(RCOU.C1, 1100, 1510, 1900)",
    ]
    assert live["commands"][0] == "pwm(/mavros/rc/out:channels[2], 1100, 1510, 1900)*-1"


def test_without_parameters_every_moving_output_is_taken_with_a_note(written):
    log = open_log(written("BIN", ["PARM"]))
    assert len(log.choice().settings["commands"]) == 3 and "No parameter" in log.notes[0]


def test_an_output_whose_parameter_was_not_logged_is_taken_and_a_camera_is_named(written):
    log = open_log(written("tlog"))
    del log.parameters["SERVO1_FUNCTION"]
    commands, notes = log.choice().settings["commands"], " ".join(log.notes)
    assert [command.split(",")[0][-10:] for command in commands] == ["servo3_raw", "servo1_raw"]
    assert "assigns SERVO_OUTPUT_RAW.servo1" in notes and "out SERVO_OUTPUT_RAW.servo2" in notes


def test_a_log_on_the_bench_says_why_nothing_is_chosen(written):
    rows = [row._replace(armed=False) for row in autopilots.rows()]
    with pytest.raises(DataError, match="none of its outputs"):
        open_log(written("BIN", rows=rows)).choice()


def test_binary_messages_are_what_pymavlink_decodes_one_by_one(written):
    path = written("BIN")
    reader, log = autopilots.DFReader.DFReader_binary(str(path)), open_log(path)
    expected = {}
    while message := reader.recv_match(type=["XKF1", "POS", "RCOU"]):
        kind = message.get_type() + "[1]" * getattr(message, "C", 0)
        for field in set(message.get_fieldnames()) - {"TimeUS", "C"}:
            expected.setdefault(f"{kind}.{field}", []).append(getattr(message, field))
    for trace in log.traces(list(expected)):
        np.testing.assert_allclose(trace.values, expected[trace.name], rtol=1e-14)


def test_a_reboot_or_the_wrap_of_a_32_bit_stamp_does_not_shuffle_telemetry(written):
    late = [
        row._replace(time=row.time + 2**32 // 1000 * 1000 - 70_000_000) for row in autopilots.rows()
    ]
    first, second = episodes(written("tlog", rows=[*late, *autopilots.rows()]))
    check(first)
    check(second, first=1)  # the pose has jumped, which could be a spike until the next reading


def test_the_files_of_ulog2csv_need_no_signal_named_either(written, tmp_path):
    from pyulog.ulog2csv import convert_ulog2csv

    (tmp_path / "tables").mkdir()
    convert_ulog2csv(str(written("ulg")), None, str(tmp_path / "tables"), ",", None, None)
    check(*episodes(tmp_path / "tables"))


def test_a_quaternion_and_a_lone_field_are_signals_and_a_wrong_one_lists_the_nearest(written):
    log = open_log(written("ulg"))
    yaw, heading = log.traces(["vehicle_attitude.q.yaw", "heading"])
    np.testing.assert_allclose(yaw.values, heading.values, atol=1e-6)
    with pytest.raises(DataError, match="Nearest: 'vehicle_local_position.vx'"):
        log.read(["vehicle_local_position.vxx"])


@pytest.mark.parametrize(("form", "module"), [("BIN", "pymavlink.DFReader"), ("ulg", "pyulog")])
def test_a_missing_library_gives_the_line_that_installs_it(written, monkeypatch, form, module):
    path = written(form)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(DataError, match=f"pip install {module.partition('.')[0]}$"):
        open_log(path)


def test_real_telemetry_has_the_rate_of_its_autopilot(real_logs):
    log = open_log(real_logs / "copter_tlog/flight.tlog")
    (yaw,) = log.traces(["ATTITUDE.yaw"])
    assert 2 < 1 / yaw.period < 4.1 and len(log.choice().settings["commands"]) >= 4
