import numpy as np
import pytest

from fairobd.errors import UserError
from fairobd_sim.traces.reading import read_trace
from tests.support.fleets import HOUR, config

SETTINGS = config(site=[{"name": "Zürich", "capacity": 5000}])
HEADER = "time,workload,price:Zürich,health:Zürich"
ROWS = ["2026-01-13T23:00:00Z,1200.5,-0.75,20", "2026-01-14T00:00:00Z,3,61.25,21"]
CLEAN = "\n".join([HEADER, *ROWS]) + "\n"
START = 1_768_345_200


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "trace.csv").write_bytes(text.encode(encoding))
    return read_trace(tmp_path / "trace.csv", SETTINGS)


def assert_clean(trace):
    assert trace.times.tolist() == [START, START + HOUR]
    assert trace.values.tolist() == [[1200.5, -0.75, 20], [3, 61.25, 21]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_any_usual_encoding(tmp_path, encoding):
    assert_clean(read(tmp_path, CLEAN.replace("\n", "\r\n"), encoding))


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace("1200.5", '"1,200.5"').replace("-0.75", "−0.75").replace("61.25", "$61.25"),
        CLEAN.replace(HEADER, " Time , WORKLOAD,Price: zürich ,health :ZÜRICH"),
        "Our fleet, in January\n,,,\n\n" + CLEAN + ",,,\nSource: the meter\n",
        "\n".join([HEADER, ROWS[1], "", ROWS[0], HEADER, ROWS[1]]),
        CLEAN.replace("\n", ",,\n"),
        CLEAN + "Total,1203.5,60.5,41\nAverage,601.75,30.25,20.5\nSource: the meter,2026\n",
        CLEAN.replace(HEADER, HEADER + "\n,MW,$/MWh,$/MWh"),
        "health:Zürich,time,note,price:Zürich,workload\n"
        "20,2026-01-13T23:00Z,x,-0.75,1200.5\n21,2026-01-14T00:00Z,y,61.25,3",
    ],
)
def test_any_usual_layout(tmp_path, text):
    assert_clean(read(tmp_path, text))


@pytest.mark.parametrize(
    "stamps",
    [
        ("2026-01-13 23:00", "2026-01-13 24:00"),
        ("2026-01-14T00:00:00+01:00", "2026-01-13T19:00:00.000-0500"),
        ("13.01.2026 23:00", "14.01.2026 00:00"),
        ("13/01/26 23:00", "14/01/26"),
        ("1/13/2026 11:00:00 PM", "1/14/2026 12:00:00 AM"),
        ("2026/01/13 23:00:00 UTC", "2026/01/14 01:00 CET"),
        ("13-Jan-2026 23:00", '"Wed, 14 Jan 2026 00:00:00 GMT"'),
        ('"January 13, 2026 11:00 PM"', "20260114T000000Z"),
        (str(START), str((START + HOUR) * 1000)),
        ("46035.958333333", "46036"),
    ],
)
def test_any_usual_spelling_of_a_time(tmp_path, stamps):
    rows = [stamp + row[20:] for stamp, row in zip(stamps, ROWS, strict=True)]
    assert_clean(read(tmp_path, "\n".join([HEADER, *rows])))


def test_day_and_month_are_settled_by_the_rows_that_follow_and_it_says_so(tmp_path):
    stamps = ("03/02/2026 22:00", "03/02/2026 23:00", "04/02/2026 00:00")
    trace = read(tmp_path, "\n".join([HEADER, *(f"{stamp},1,1,1" for stamp in stamps)]))
    assert np.diff(trace.times).tolist() == [HOUR, HOUR]
    assert "day/month" in trace.notes[0]
    assert "UTC" in trace.notes[1]


def test_an_empty_cell_is_a_gap_and_not_a_zero(tmp_path):
    assert np.isnan(read(tmp_path, CLEAN.replace("61.25", "")).values[1, 1])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLEAN.replace("61.25", "6l.25"), "row 3, column 'price:Zürich': '6l.25' is not a number"),
        (CLEAN.replace("61.25", "inf"), "row 3, column 'price:Zürich'"),
        (CLEAN.replace("61.25", "1e15"), "row 3.*larger"),
        (CLEAN.replace(",3,", ",-3,"), "row 3, column 'workload'.*negative"),
        (CLEAN.replace("01-14T", "01-34T"), "row 3, column 'time'"),
        (CLEAN.replace("14T00", "13T23"), "row 3.*also the time of row 2"),
        (CLEAN.replace("61.25", "61,25"), "row 3: 5 cells"),
        (CLEAN[:-5], "row 3: 3 cells"),
        (CLEAN + ",1,2,3\n", "row 4, column 'time'"),
        (CLEAN + "n/a,1,2,3\n", "row 4, column 'time'"),
        (CLEAN.replace("price:", "prize:"), "no column 'price:Zürich'.*'prize:Zürich'"),
        (CLEAN.replace("health:", "price:"), "twice"),
        (f"{HEADER}\n03/02/2026 22:00,1,1,1", "row 2, column 'time'.*day/month or month/day"),
        (
            f"{HEADER}\n2026-01-13,1.234,1,1".replace(",", ";"),
            "row 2, column 'workload'.*thousands",
        ),
        (HEADER, "no rows"),
        ("", "no header"),
        ("PK\x03\x04\x00 and so on", "not a text file"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named_with_its_row_and_column(tmp_path, text, words):
    with pytest.raises(UserError, match=words):
        read(tmp_path, text)
