import math

import pytest

from dknd_ros.data.fields import numeric_fields, picker, split_signal, stamp_of
from dknd_ros.data.readings import DataError

import bags


def quaternion(roll, pitch, yaw, scale=1.0):
    (cr, sr), (cp, sp), (cy, sy) = ((math.cos(a / 2), math.sin(a / 2)) for a in (roll, pitch, yaw))
    parts = {
        "x": sr * cp * cy - cr * sp * sy,
        "y": cr * sp * cy + sr * cp * sy,
        "z": cr * cp * sy - sr * sp * cy,
        "w": cr * cp * cy + sr * sp * sy,
    }
    return bags.message("geometry_msgs/msg/Quaternion", {k: scale * v for k, v in parts.items()})


def test_a_signal_splits_at_its_first_colon():
    assert split_signal("/joints:position[arm::elbow]") == ("/joints", "position[arm::elbow]")


@pytest.mark.parametrize("signal", ["/odom", "/odom:", ":data", ""])
def test_a_signal_without_both_parts_is_refused(signal):
    with pytest.raises(DataError, match="TOPIC:FIELD"):
        split_signal(signal)


@pytest.mark.parametrize("field", ["a..b", "a[", "a[]", "a b", "__class__"])
def test_a_malformed_field_is_refused_before_any_message(field):
    with pytest.raises(DataError, match="Cannot read the field"):
        picker(field)


@pytest.mark.parametrize("ros1", [False, True])
def test_nested_fields_and_stamps_are_picked(ros1):
    odometry = bags.odometry(x=1.5, stamp=bags.EPOCH + 7, ros1=ros1)
    assert picker("twist.twist.linear.x")(odometry) == 1.5
    assert stamp_of(odometry) == bags.EPOCH + 7
    assert stamp_of(bags.twist(ros1=ros1)) == 0


def test_a_bool_is_zero_or_one():
    assert picker("data")(bags.message("std_msgs/msg/Bool", {"data": True})) == 1.0


def test_an_index_past_the_end_gives_nan():
    array = bags.message("std_msgs/msg/UInt16MultiArray", {"data": [1100, 1900]})
    assert picker("data[1]")(array) == 1900
    assert math.isnan(picker("data[2]")(array))


def test_joints_are_found_by_name_in_any_order():
    pick = picker("position[arm.pole]")
    assert pick(bags.joints({"cart": 1.0, "arm.pole": 2.0})) == 2.0
    assert pick(bags.joints({"arm.pole": 3.0, "cart": 1.0})) == 3.0
    assert math.isnan(pick(bags.joints({"cart": 1.0})))
    assert math.isnan(picker("effort[cart]")(bags.joints({"cart": 1.0})))


def test_a_joint_named_by_a_number_is_quoted():
    state = bags.joints({"1": 5.0, "2": 6.0})
    assert numeric_fields(state) == ["position['1']", "position['2']"]
    assert (picker("position['1']")(state), picker("position[1]")(state)) == (5.0, 6.0)


def test_transforms_are_found_by_index_or_by_child_frame():
    values = {"child_frame_id": "base", "transform.translation.x": 4.0}
    transform = bags.message("geometry_msgs/msg/TransformStamped", values)
    tree = bags.message("tf2_msgs/msg/TFMessage", {"transforms": [transform]})
    assert picker("transforms[0].transform.translation.x")(tree) == 4.0
    assert picker("transforms[base].transform.translation.x")(tree) == 4.0
    assert "transforms[base].transform.rotation.yaw" in numeric_fields(tree)


@pytest.mark.parametrize("scale", [1.0, -1.0, 3.0])
def test_a_quaternion_of_any_length_gives_roll_pitch_and_yaw(scale):
    rotation = quaternion(0.3, -0.7, 2.9, scale)
    angles = [picker(name)(rotation) for name in ("roll", "pitch", "yaw")]
    assert angles == pytest.approx([0.3, -0.7, 2.9])


def test_a_zero_quaternion_has_no_yaw():
    assert math.isnan(picker("yaw")(quaternion(0, 0, 0, scale=0.0)))


@pytest.mark.parametrize(
    "field",
    ["twist.linear.x", "twist.twist.linear", "twist.twist.linear.yaw", "twist.twist.linear.x[0]"],
)
def test_a_wrong_field_lists_the_nearest(field):
    with pytest.raises(DataError, match="Nearest.*'twist.twist.linear.x'"):
        picker(field)(bags.odometry())


@pytest.mark.parametrize("field", ["position", "name[0]", "header.frame_id"])
def test_arrays_and_text_are_not_numbers(field):
    with pytest.raises(DataError, match=r"position\[cart\]"):
        picker(field)(bags.joints({"cart": 1.0}))


def test_listing_leaves_out_headers_covariances_constants_and_long_arrays():
    assert len(numeric_fields(bags.odometry())) == 3 + 4 + 3 + 6
    scan = bags.message("sensor_msgs/msg/LaserScan", {"ranges": [1.0] * 360})
    assert not any("ranges" in field for field in numeric_fields(scan))
    assert picker("ranges[90]")(scan) == 1.0
    assert numeric_fields(bags.message("sensor_msgs/msg/NavSatStatus")) == ["status", "service"]


def test_rclpy_messages_read_like_those_of_a_bag():
    nav, sensor, std = (pytest.importorskip(f"{p}_msgs.msg") for p in ("nav", "sensor", "std"))
    odometry = nav.Odometry()
    odometry.header.stamp.sec = 2
    assert stamp_of(odometry) == 2 * bags.SECOND
    assert numeric_fields(odometry) == numeric_fields(bags.odometry())
    assert picker("pose.pose.orientation.yaw")(odometry) == 0.0
    state = sensor.JointState(name=["a", "b"], position=[1.0, 2.0])
    assert numeric_fields(state) == ["position[a]", "position[b]"]
    assert picker("position[b]")(state) == 2.0
    assert picker("data")(std.Byte(data=b"\x07")) == 7.0
