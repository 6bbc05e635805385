"""The fast parser gives what the careful one does, or leaves the file to it."""

import sys

import pytest

from dknd_ros.data.readings import DataError
from dknd_ros.logs import open_log
from dknd_ros.logs.csv import reader

pytest.importorskip("pyarrow")

from dknd_ros.logs.csv import fast  # noqa: E402

import csv_forms  # noqa: E402

FORMS = csv_forms.forms(600)
CLEAN = FORMS["clean"]
FORMS |= {
    f"the clock {name}": f"{name},x,u\n" + "".join(f"{clock(k)},{k % 7}.5,1\n" for k in range(600))
    for name, clock in csv_forms.CLOCKS.items()
}
LATE = "\n50.0,"  # far below the lines that show the layout
FORMS |= {
    f"late: {text!r}": CLEAN.replace(LATE, f"\n{text}50.0,")
    for text in ("\n", ",,\n", "#", "# a, b, c\n", "t,x,u\n", '"', "1,2\n", " ", "+", "x")
}
FORMS |= {
    f"a late cell {text!r}": CLEAN.replace(f"{LATE}0.0", f"{LATE}{text}")
    for text in (
        "",
        "NA",
        "nan",
        "-inf",
        "ERR",
        "true",
        "1e999",
        "0x10",
        "1_0",
        "1d2",
        '"1,5"',
        "'2'",
    )
}
FORMS |= {
    "no header": CLEAN.partition("\n")[2],
    "single spaces": CLEAN.replace(",", " "),
    "sparse": CLEAN.replace(",0.5\n", ",\n"),
    "all the digits": "t,x,u\n" + csv_forms.body(600, "{t:.18e},{x:.18e},{u:.18e}"),
}
REGULAR = [
    *("clean", "semicolons and decimal commas", "tabs", "spaces after commas", "quotes", "sparse"),
    *("Windows line ends", "no last line end", "a title and settings", "a units row", "an index"),
    *("a cut last row", "a cut last cell", "zeros after a power loss", "trailing delimiters"),
    *("no header", "single spaces", "all the digits", "the clock %time", "the clock datetime"),
]


def everything(path):
    try:
        log = open_log(path)
        return log, [log.signals(), list(log.read(log.signals()))]
    except DataError as error:
        return None, str(error)


@pytest.mark.parametrize("form", FORMS)
def test_both_parsers_agree(tmp_path, monkeypatch, form):
    path = tmp_path / "log.csv"
    path.write_bytes(FORMS[form].encode())
    careful_log, careful = everything(path)
    monkeypatch.setattr(reader, "LARGE", 0)
    log, result = everything(path)
    assert result == careful
    if form in REGULAR:
        assert isinstance(log.table.columns[0], fast._ArrowColumn)
    if log and "cut last row" not in form:
        assert sorted(log.notes) == sorted(careful_log.notes)


def test_without_arrow_a_large_table_is_still_read(tmp_path, monkeypatch):
    (tmp_path / "log.csv").write_text(CLEAN)
    monkeypatch.setattr(reader, "LARGE", 0)
    monkeypatch.setitem(sys.modules, fast.__name__, None)
    log = open_log(tmp_path / "log.csv")
    assert len(list(log.read(["x"]))) == 600 and "pip install pyarrow" in log.notes[0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_glance_reads_whole_rows_from_the_start(tmp_path, encoding):
    (tmp_path / "log.csv").write_text(CLEAN, encoding)
    whole, start = (open_log(tmp_path / "log.csv", glance=most) for most in (None, 6000))
    readings = list(start.read(["x", "u"]))
    assert 20 < len(readings) < 600 and readings == list(whole.read(["x", "u"]))[: len(readings)]
    assert any("Looked only at the first" in note for note in start.notes)
