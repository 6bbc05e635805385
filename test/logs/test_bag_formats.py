"""Every way of storing a bag, whole or damaged, gives the same numbers."""

import bz2
import shutil
import sqlite3
import struct
from contextlib import closing

import lz4.frame
import pytest

from dknd_ros.data.readings import DataError
from dknd_ros.logs import open_log
from dknd_ros.logs.bag.records import decompress, zstd

import bags

STEP = bags.SECOND // 10
SPEED = "/odom:twist.twist.linear.x"


def drive(count=20, start=0, ros1=False):
    times = ((k, bags.EPOCH + k * STEP) for k in range(start, start + count))
    return [("/odom", t, bags.odometry(x=float(k), stamp=t - 5, ros1=ros1)) for k, t in times]


def check(path, least=20, most=None, damaged=False):
    log = open_log(path)
    readings = list(log.read([SPEED]))
    assert least <= len(readings) <= (most or least)
    for k, reading in enumerate(readings):
        assert reading == (bags.EPOCH + k * STEP, bags.EPOCH + k * STEP - 5, (0,), [k])
    assert any("cut short" in note for note in log.notes) == damaged
    assert SPEED in log.signals()


def data_file(folder):
    return next(file for file in folder.iterdir() if file.name != "metadata.yaml")


def cut(file, share):
    data = file.read_bytes()
    file.write_bytes(data[: int(len(data) * share)])


@pytest.mark.parametrize(
    ("storage", "compression"),
    [(s, c) for s in ("mcap", "sqlite3") for c in (None, "file", "message")]
    + [("mcap", "storage")],
)
def test_a_ros2_bag_reads_as_a_folder_as_a_file_and_without_metadata(
    tmp_path, storage, compression
):
    bag = bags.write(tmp_path / "run", drive(), storage, compression)
    bag = bag.rename(tmp_path / "run #1?")
    check(bag)
    check(bag / "metadata.yaml")
    (bag / "metadata.yaml").unlink()
    check(bag)
    check(data_file(bag))


def test_lz4_chunks_are_read_and_a_bad_one_is_passed_over(tmp_path):
    def chunk(name, rows, spoil=False):
        data = data_file(bags.write(tmp_path / name, rows)).read_bytes()
        records, start = b"", 8
        while data[start] != 15:
            kind, size = struct.unpack_from("<BQ", data, start)
            body = data[start + 9 : start + 9 + size]
            records += {3: data[start : start + 9] + body, 6: body[40:]}.get(kind, b"")
            records += data[start : start + 9] + body if kind == 4 else b""
            start += 9 + size
        packed = lz4.frame.compress(records)
        head = struct.pack("<QQQII3sQ", 0, 0, len(records), spoil, 3, b"lz4", len(packed))
        return struct.pack("<BQ", 6, len(head + packed)) + head + packed

    chunks = chunk("a", drive(10)), chunk("b", drive(5, 50), spoil=True), chunk("c", drive(10, 10))
    file = tmp_path / "lz4.mcap"
    file.write_bytes(b"\x89MCAP0\r\n" + b"".join(chunks) + struct.pack("<BQI", 15, 4, 0))
    check(file, damaged=True)


@pytest.mark.parametrize("compression", [None, "bz2", "lz4"])
def test_a_ros1_bag_is_read(tmp_path, compression):
    check(bags.write_ros1(tmp_path / "run.bag", drive(ros1=True), compression, chunk_size=4000))


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_split_bag_is_read_in_natural_order_up_to_an_empty_last_part(tmp_path, storage):
    (tmp_path / "run").mkdir()
    for part in range(11):
        file = data_file(bags.write(tmp_path / f"part{part}", drive(2, 2 * part), storage))
        file.rename(tmp_path / "run" / f"run_{part}{file.suffix}")
    check(tmp_path / "run", 22)
    (tmp_path / "run" / f"run_11{file.suffix}").touch()
    check(tmp_path / "run", 22, damaged=True)


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
@pytest.mark.parametrize("zeros", [0, 9000])
def test_a_ros2_bag_cut_short_is_read_as_far_as_it_goes(tmp_path, storage, zeros):
    file = data_file(bags.write(tmp_path / "run", drive(200), storage))
    cut(file, 0.6)
    file.write_bytes(file.read_bytes() + bytes(zeros))
    check(file, 80, 130, damaged=True)


def test_a_sqlite_bag_that_lost_the_branches_of_its_tree_is_still_read(tmp_path):
    image = bags.message("sensor_msgs/msg/Image", {"data": [1] * 7000})
    rows = [row for one in drive(1200) for row in (one, ("/camera", one[1], image))]
    file = data_file(bags.write(tmp_path / "run", rows, "sqlite3"))
    cut(file, 0.1)
    check(file, 100, 130, damaged=True)
    assert {r.values[0] for r in open_log(file).read(["/camera:data[6999]"])} == {1}


def test_messages_left_in_a_write_ahead_log_are_read_without_touching_the_folder(tmp_path):
    file = data_file(bags.write(tmp_path / "run", drive(), "sqlite3"))
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        late = database.execute("SELECT * FROM messages WHERE id > 5").fetchall()
        database.execute("DELETE FROM messages WHERE id > 5")
        database.execute("PRAGMA journal_mode = WAL")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", late)
        crashed = shutil.copytree(file.parent, tmp_path / "crashed")
    before = {file: file.read_bytes() for file in crashed.iterdir()}
    crashed.chmod(0o555)
    check(crashed)
    crashed.chmod(0o755)
    assert {file: file.read_bytes() for file in crashed.iterdir()} == before


@pytest.mark.parametrize("compression", ["file", "storage"])
def test_a_compressed_bag_cut_short_is_read_as_far_as_it_goes(tmp_path, compression):
    file = data_file(bags.write(tmp_path / "run", drive(1000), "mcap", compression))
    cut(file, 0.45)
    check(file, 100, 1000, damaged=True)


@pytest.mark.parametrize("compression", [None, "lz4"])
def test_a_ros1_bag_cut_short_is_read_as_far_as_it_goes(tmp_path, compression):
    file = bags.write_ros1(tmp_path / "run.bag", drive(200, ros1=True), compression, 8000)
    cut(file, 0.6)
    check(file, 60, 150, damaged=True)


def test_an_active_ros1_bag_is_read_into_its_open_chunk(tmp_path):
    data = bytearray(bags.write_ros1(tmp_path / "run.bag", drive(ros1=True)).read_bytes())
    index = data.index(b"index_pos=") + 10
    data[index : index + 8] = bytes(8)
    chunk = 13
    for _ in range(3):  # past the bag's header and its padding, then the chunk's header
        chunk += 4 + struct.unpack_from("<I", data, chunk)[0]
    end = chunk + 4 + struct.unpack_from("<I", data, chunk)[0]
    data[chunk : chunk + 4] = bytes(4)
    (tmp_path / "run.bag.active").write_bytes(data[: end - 10])
    check(tmp_path / "run.bag.active", 19, damaged=True)


def test_what_is_not_a_bag_is_named(tmp_path):
    with pytest.raises(DataError, match="No such file"):
        open_log(tmp_path / "absent.mcap")
    with pytest.raises(DataError, match="no .mcap, .db3 or .bag"):
        open_log(tmp_path)
    for name in ("one", "two"):
        bags.write(tmp_path / name, drive(1))
    with pytest.raises(DataError, match="one, two"):
        open_log(tmp_path)
    for content, cause in ((b"", "no messages"), (b"version https://git-lfs", "not an MCAP")):
        (tmp_path / "odd.db3").write_bytes(content)
        with pytest.raises(DataError, match=cause):
            open_log(tmp_path / "odd.db3").signals()


@pytest.mark.parametrize("method", ["zstd", "lz4", "bz2"])
def test_a_chunk_of_several_frames_is_read_whole(method):
    pack = {"zstd": zstd().compress, "lz4": lz4.frame.compress, "bz2": bz2.compress}[method]
    assert decompress(pack(b"one ") + pack(b"two ") + pack(b"three"), method) == b"one two three"


@pytest.mark.parametrize("order", "<>")
def test_xcdr2_is_decoded(tmp_path, order):
    # The positions start at byte 44, where plain CDR would pad, and the names follow their size.
    body = struct.pack(f"{order}iII2s2x", 7, 9, 2, b"m")
    body += struct.pack(f"{order}III2s2xI3sx", 19, 2, 2, b"a", 3, b"bc")
    body += struct.pack(f"{order}I2dII", 2, 1.5, -2.5, 0, 0)
    file = data_file(bags.write(tmp_path / "run", [("/j", 1, bags.joints({"a": 0.0}))], "sqlite3"))
    with closing(sqlite3.connect(file)) as database, database:
        database.execute(
            "UPDATE messages SET data = ?", [bytes([0, 6 + (order == "<"), 0, 0]) + body]
        )
    (reading,) = open_log(file).read(["/j:position[bc]", "/j:position[a]"])
    assert (reading.stamp, reading.values) == (7 * bags.SECOND + 9, [-2.5, 1.5])
