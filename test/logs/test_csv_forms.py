"""However a table is written, it gives the numbers of the clean file."""

import gzip
import os
import re
from pathlib import Path

import pytest

from dknd_ros.data.readings import DataError
from dknd_ros.logs import open_log

from csv_forms import body, forms, rows

EXPECTED = [(k * 100_000_000, 0, (0, 1), [x, u]) for k, (_, x, u) in enumerate(rows(12))]
FORMS = forms(12)
CLEAN = FORMS["clean"]


@pytest.fixture
def opened(tmp_path):
    def write_and_open(content, **flags):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return open_log(path, **flags)

    return write_and_open


def values(log, signal):
    return [reading.values[0] for reading in log.read([signal])]


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_like_the_clean_file(opened, form):
    log = opened(FORMS[form])
    assert list(log.read(["x", "u"])) == EXPECTED
    assert [name[0] for name in log.signals()] == ["x", "u"]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]
)
def test_each_encoding_keeps_names_with_units_and_spaces(opened, encoding):
    log = opened(("t [s],pole angle [°],Förce\n" + body(12)).encode(encoding))
    assert log.signals() == ["pole angle [°]", "Förce"]
    assert list(log.read(log.signals())) == EXPECTED


def test_a_gzipped_file_is_read(opened):
    assert list(opened(gzip.compress(CLEAN.encode())).read(["x", "u"])) == EXPECTED


@pytest.mark.parametrize("above", ["", "Trial three\n", "0,1,2\n"])
def test_without_a_header_columns_go_by_number(opened, above):
    log = opened(above + body(12))
    assert log.signals() == ["1", "2"]
    assert list(log.read(["1", "2"])) == EXPECTED


def test_a_name_that_two_columns_share_is_never_picked_silently(opened):
    log = opened("t,x,x\n" + body(12))
    assert list(log.read(log.signals())) == EXPECTED
    with pytest.raises(DataError, match="called 'x'.*1, 2"):
        values(log, "x")


def test_cells_without_a_value_are_left_out_and_counted(opened):
    log = opened("t,x,u\n0.0,1,NA\n0.1,,2\n0.2,nan,#N/A\n0.3,ERR,4\n0.4,5,6\n0.5,7,8\n")
    readings = [(r.arrival // 10**8, r.channels, r.values) for r in log.read(["x", "u"])]
    assert readings[:4] == [(0, (0,), [1]), (1, (1,), [2]), (3, (1,), [4]), (4, (0, 1), [5, 6])]
    assert "Left out 1 unreadable cell of 'x', such as 'ERR' on line 5." in log.notes
    assert "Column 'u' has no value in 2 rows." in log.notes


def test_a_row_with_a_cell_too_few_or_too_many_is_dropped_and_keeps_its_step(opened):
    log = opened("x,u\n1,2\n3\n4,5\n6,7,8\n9,1\n2,3\n", dt=1.0)
    assert [(r.arrival // 10**9, *r.values) for r in log.read(["x"])][:3] == [
        (0, 1),
        (2, 4),
        (4, 9),
    ]
    assert "Dropped 2 rows with other than 2 cells, from line 3." in log.notes


def test_an_empty_row_keeps_its_step_when_there_is_no_time_column(opened):
    log = opened("x,u\n1,2\n,\n4,5\n", dt=1.0)
    assert [reading.arrival // 10**9 for reading in log.read(["x"])] == [0, 2]


def test_a_notation_that_cannot_be_read_is_not_treated_as_missing_values(opened):
    with pytest.raises(DataError, match="3 cells of 'x', such as '1.25-' on line 3"):
        values(opened(re.sub(r"-([\d.]+)", r"\1-", CLEAN, count=3)), "x")


def test_truth_values_are_zero_and_one(opened):
    assert values(opened("t,armed\n0.0,True\n0.1,FALSE\n0.2,true\n"), "armed") == [1, 0, 1]


def test_thousands_are_read_where_the_file_shows_its_decimal_mark(opened):
    assert values(opened("t;x\n0,1;1.500\n0,2;1.234,5\n"), "x") == [1500, 1234.5]
    assert values(opened('t,x\n0.1,"1,500"\n0.2,900\n'), "x") == [1500, 900]


def test_an_unclear_decimal_mark_asks_for_the_flag(opened):
    text = "time_ms;x\n0;1,500\n10;2,250\n"
    with pytest.raises(DataError, match="line 2 has '1,500'.*--decimal"):
        values(opened(text), "x")
    assert values(opened(text, decimal=","), "x") == [1.5, 2.25]
    assert values(opened(text, decimal="."), "x") == [1500, 2250]


@pytest.mark.parametrize(
    ("signal", "advice"),
    [("sped", "Nearest: 'speed'"), ("9", "0 to 3"), ("mode", "'auto'"), ("spare", "never has")],
)
def test_a_wrong_column_says_why(opened, signal, advice):
    with pytest.raises(DataError, match=advice):
        values(opened("t,speed,mode,spare\n" + body(12, "{t},{x},auto,")), signal)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no rows"),
        ("t,x,u\n", "no rows"),
        (CLEAN.replace(".", ","), "3 names.*6 cells"),
        (CLEAN + "t,u,x\n" + body(12), "columns change on line 14"),
        (CLEAN + "t,x,v\n" + body(12), "columns change on line 14"),
        (b"PK\x03\x04", "workbook"),
        (bytes(range(256)), "neither a ROS bag nor a text table"),
    ],
)
def test_a_file_that_cannot_be_read_safely_says_why(opened, content, cause):
    with pytest.raises(DataError, match=cause):
        opened(content)


@pytest.mark.skipif("DKND_DATA" not in os.environ, reason="DKND_DATA does not name the real logs")
def test_real_tables_read_unedited():
    data = Path(os.environ["DKND_DATA"])
    paths = [*data.glob("esso_osaka/*.csv"), *data.glob("qube_servo/*.csv")]
    assert paths
    for path in paths:
        rows = [line.split(",") for line in path.read_text().splitlines()[1:] if line.strip(",")]
        log = open_log(path)
        readings = list(log.read([log.signals()[3]]))
        assert [reading.values[0] for reading in readings] == [float(row[4]) for row in rows]
        span = float(rows[-1][0]) - float(rows[0][0])
        assert readings[-1].arrival == round(span * 1e9)
