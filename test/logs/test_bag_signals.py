"""Choosing, decoding and ordering the messages of a bag."""

import math
import os
import sqlite3
import tracemalloc
from contextlib import closing
from pathlib import Path

import pytest

from dknd_ros.data.readings import DataError
from dknd_ros.logs import open_log

import bags

STEP = bags.SECOND // 10
THRUST = "float32 left\ngeometry_msgs/Vector3[] forces"


def robot(count=5):
    for k in range(count):
        yield "/joints", k * STEP, bags.joints({"cart": k, "pole": -k} if k else {"cart": 0})
        yield "/cmd_vel", k * STEP + 1, bags.twist(x=2.0 * k)


def edited(path, rows, statement="DROP TABLE message_definitions"):
    bags.write(path, rows, "sqlite3")
    with closing(sqlite3.connect(next(path.glob("*.db3")))) as database, database:
        database.execute(statement)
    return path


def values(log, signal):
    return [reading.values[0] for reading in log.read([signal])]


def thrust():
    bags.define("boat_msgs/msg/Thrust", THRUST)
    return [("/thrust", 0, bags.message("boat_msgs/msg/Thrust", {"left": 2.5}))]


def test_each_message_gives_one_reading_of_its_own_channels(tmp_path):
    log = open_log(bags.write(tmp_path / "run", robot()))
    signals = ["/joints:position[pole]", "cmd_vel:linear.x", "/joints:position[cart]"]
    readings = list(log.read(signals))
    assert math.isnan(readings[0].values[0])
    assert readings[4:6] == [(2 * STEP, 0, (0, 2), [-2, 2]), (2 * STEP + 1, 0, (1,), [4])]
    assert log.signals()[-2:] == ["/joints:position[cart]", "/joints:position[pole]"]
    assert log.timed and not log.notes


@pytest.mark.parametrize(
    ("signal", "advice"),
    [
        ("/cmd_val:linear.x", "Nearest topics: '/cmd_vel'"),
        ("/cmd_vel:twist.linear.x", "On /cmd_vel.*Nearest: 'linear.x'"),
        ("/joints:position[poll]", r"Nearest: 'position\[pole\]'"),
        ("/joints:effort[pole]", "No message on /joints has a value"),
        ("speed", "TOPIC:FIELD"),
    ],
)
def test_a_wrong_signal_lists_the_nearest(tmp_path, signal, advice):
    with pytest.raises(DataError, match=advice):
        values(open_log(bags.write(tmp_path / "run", robot())), signal)


def test_topics_written_one_after_another_come_out_in_time_order(tmp_path):
    rows = sorted(robot(30), key=lambda row: row[0])
    log = open_log(bags.write(tmp_path / "run", rows))
    readings = log.read(["/joints:position[cart]", "/cmd_vel:linear.x"])
    assert [reading.arrival for reading in readings] == [row[1] for row in robot(30)]


def test_runs_before_and_after_a_clock_reset_are_not_mixed(tmp_path):
    rows = [*robot(30), *robot(30)]
    log = open_log(bags.write(tmp_path / "run", rows))
    readings = log.read(["/joints:position[cart]", "/cmd_vel:linear.x"])
    assert [reading.arrival for reading in readings] == [row[1] for row in rows]


def test_a_custom_type_is_read_with_the_definition_in_the_bag(tmp_path):
    assert values(open_log(bags.write(tmp_path / "run", thrust())), "/thrust:left") == [2.5]


def test_without_definitions_standard_types_are_read_and_custom_ones_named(tmp_path):
    log = open_log(edited(tmp_path / "run", [*thrust(), *robot()]))
    assert values(log, "/cmd_vel:linear.x") == [0, 2, 4, 6, 8]
    assert "/thrust:left" not in log.signals()
    assert any("Left out /thrust" in note for note in log.notes)
    with pytest.raises(DataError, match="put Thrust.msg in its folder"):
        values(log, "/thrust:left")
    (tmp_path / "run" / "Thrust.msg").write_text(THRUST)
    assert values(log, "/thrust:left") == [2.5]


def test_a_missing_definition_is_found_in_a_sourced_workspace(tmp_path, monkeypatch):
    rows = thrust()
    installed = tmp_path / "install/share" / f"{rows[0][2].__msgtype__}.msg"
    installed.parent.mkdir(parents=True)
    installed.write_text(THRUST)
    monkeypatch.setenv("AMENT_PREFIX_PATH", f"{tmp_path}/other:{tmp_path}/install")
    assert values(open_log(edited(tmp_path / "run", rows)), "/thrust:left") == [2.5]


def test_a_definition_may_be_idl_that_includes_others(tmp_path):
    def part(name, includes, members):
        struct = f"module geometry_msgs {{ module msg {{ struct {name} {{ {members} }}; }}; }};"
        return f"{'=' * 80}\nIDL: geometry_msgs/msg/{name}\n// generated\n{includes}\n{struct}\n"

    vectors = "geometry_msgs::msg::Vector3 linear; geometry_msgs::msg::Vector3 angular;"
    idl = part("Twist", '#include "geometry_msgs/msg/Vector3.idl"', vectors)
    idl += part("Vector3", "", "double x; double y; double z;")
    change = (
        f"UPDATE message_definitions SET encoding = 'ros2idl', encoded_message_definition = '{idl}'"
    )
    log = open_log(edited(tmp_path / "run", [("/cmd_vel", 0, bags.twist(yaw_rate=2.5))], change))
    assert values(log, "/cmd_vel:angular.z") == [2.5] and not log.notes


def test_mavros_outputs_need_no_definition(tmp_path):
    bags.define("mavros_msgs/msg/RCOut", "std_msgs/Header header\nuint16[] channels")
    output = bags.message("mavros_msgs/msg/RCOut", {"channels": [1100, 0, 1510]})
    log = open_log(edited(tmp_path / "run", [("/rc/out", 0, output)]))
    assert values(log, "/rc/out:channels[2]") == [1510]


def test_a_bad_definition_spoils_only_its_own_topic(tmp_path):
    spoil = "UPDATE message_definitions SET encoded_message_definition = '?!' WHERE id = 1"
    log = open_log(edited(tmp_path / "run", [*thrust(), *robot()], spoil))
    assert "/cmd_vel:linear.x" in log.signals()
    with pytest.raises(DataError, match="cannot be parsed"):
        values(log, "/thrust:left")


def test_messages_that_do_not_decode_are_counted(tmp_path):
    spoil = "UPDATE messages SET data = x'00010000ff' WHERE id = 4"
    log = open_log(edited(tmp_path / "run", robot(), spoil))
    assert values(log, "/cmd_vel:linear.x") == [0, 4, 6, 8]
    assert log.notes == ["Dropped 1 message on /cmd_vel that could not be decoded."]


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_memory_does_not_grow_with_a_camera(tmp_path, storage):
    image = bags.message("sensor_msgs/msg/Image", {"data": [7] * 200_000})
    rows = [row for one in robot(50) for row in (one, ("/camera", one[1], image))]
    log = open_log(bags.write(tmp_path / "run", rows, storage))
    assert not any(signal.startswith("/camera") for signal in log.signals())
    tracemalloc.start()
    count = len(values(log, "/cmd_vel:linear.x"))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert count == 50
    assert peak < 5_000_000  # the images come to 20 MB


@pytest.mark.skipif("DKND_DATA" not in os.environ, reason="DKND_DATA does not name the real logs")
def test_real_bags_give_what_the_rosbags_reader_gives():
    from rosbags.highlevel import AnyReader

    folders = [file.parent for file in Path(os.environ["DKND_DATA"]).glob("*/*/metadata.yaml")]
    assert folders
    for folder in folders:
        with AnyReader([folder], default_typestore=bags.store()) as reader:
            odometry = [one for one in reader.connections if one.topic == "/odom"]
            expected = [
                (time, reader.deserialize(data, one.msgtype).twist.twist.angular.z)
                for one, time, data in reader.messages(odometry)
            ]
        log = open_log(folder)
        readings = log.read(["/odom:twist.twist.angular.z"])
        assert [(reading.arrival, reading.values[0]) for reading in readings] == expected
        assert any(signal.startswith("/cmd_vel:") for signal in log.signals())
