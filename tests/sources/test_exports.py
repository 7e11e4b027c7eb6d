"""Each kind of export, on files written here with made-up values."""

# ruff: noqa: E501 (an export is easier to read when its rows are not folded)

import csv
import gzip
import json
import zipfile
from datetime import datetime, time

import openpyxl
import pytest

from fairobd.times import parse_time
from fairobd_sim.traces import counting
from tests.support.cli import refusal, run
from tests.support.fleets import HOUR, T0, write_config

BERLIN, UTC = ["--timezone", "Europe/Berlin"], ["--timezone", "UTC"]


@pytest.fixture
def export(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "export"
        path.write_bytes(
            text if isinstance(text, bytes) else text.replace("|", "\n").encode(encoding)
        )
        return path

    return write


def imported(path, *options):
    rows = run("import", path, "--as", "price:a", *options).stdout.splitlines()[1:]
    return {parse_time(time): float(value) for time, value in (row.split(",") for row in rows)}


def hourly(start, *values):
    first = parse_time(f"{start}:00Z")
    return pytest.approx({first + i * HOUR: v for i, v in enumerate(values) if v is not None})


READ = {
    "local intervals with an hour twice": (
        "MTU (CET/CEST),Price [EUR/MWh],Currency,Zone|25.10.2026 01:00 - 25.10.2026 02:00,1,EUR"
        "|25.10.2026 02:00 - 25.10.2026 03:00,2,EUR|25.10.2026 02:00 - 25.10.2026 03:00,3,EUR",
        [], ("2026-10-24T23", 1, 2, 3),
    ),
    "the same, newest first": (
        "time,p|2026-10-25 03:00,4|2026-10-25 02:00,3|2026-10-25 02:00,2", BERLIN, ("2026-10-25T00", 2, 3, 4),
    ),
    "an empty row for the hour that does not exist": (
        "MTU (EET/EEST),Price|29.03.2026 02:00 - 29.03.2026 03:00,1|29.03.2026 03:00 - 29.03.2026 04:00,n/e"
        "|29.03.2026 04:00 - 29.03.2026 05:00,0",
        [], ("2026-03-29T00", 1, 0),
    ),
    "intervals that name their zone at the change": (
        "MTU (CET/CEST),Area,Sequence,Price (EUR/MWh),Intraday Period (CET/CEST),Intraday Price"
        "|25/10/2026 01:00:00 - 25/10/2026 02:00:00 (CEST),NL,Without Sequence,1,,"
        "|25/10/2026 02:00:00 (CEST) - 25/10/2026 02:00:00 (CET),NL,Without Sequence,2,,"
        "|25/10/2026 02:00:00 (CET) - 25/10/2026 03:00:00,NL,Without Sequence,3,,"
        "|25/10/2026 03:00:00 - 25/10/2026 04:00:00,NL,Without Sequence,4,,",
        [], ("2026-10-24T23", 1, 2, 3, 4),
    ),
    "intervals of unequal length": (
        "start,end,p|2026-01-05T00:00Z,2026-01-05T00:45Z,10|2026-01-05T00:45Z,2026-01-05T03:00Z,50",
        [], ("2026-01-05T00", 20, 50, 50),
    ),
    "unsorted, with several kinds of row": (
        "INTERVALENDTIME_GMT,INTERVALSTARTTIME_GMT,OPR_HR,KIND,POS,MW"
        "|2026-01-05T02:00:00-00:00,2026-01-05T01:00:00-00:00,2,LMP,1,-2"
        "|2026-01-05T01:00:00-00:00,2026-01-05T00:00:00-00:00,1,MCC,1,9"
        "|2026-01-05T01:00:00-00:00,2026-01-05T00:00:00-00:00,1,LMP,1,1",
        ["--where", "kind=lmp"], ("2026-01-05T00", 1, -2),
    ),
    "AM and PM, a superseded row and a missing hour": (
        "begin_ept,begin_utc,pnode_id,lmp,row_is_current|1/5/2026 6:00:00 AM,1/5/2026 11:00:00 AM,7,9,False"
        "|1/5/2026 6:00:00 AM,1/5/2026 11:00:00 AM,7,1,True|1/5/2026 8:00:00 AM,1/5/2026 1:00:00 PM,7,3,True",
        [], ("2026-01-05T11", 1, None, 3),
    ),
    "hour ending, with 24:00 and a flagged repeat": (
        "DeliveryDate,HourEnding,SettlementPoint,Price,DSTFlag|10/31/2026,24:00,HUB,1,N"
        "|11/01/2026,02:00,HUB,4,Y|11/01/2026,01:00,HUB,2,N|11/01/2026,02:00,HUB,3,N",
        [], ("2026-11-01T04", 1, 2, 3, 4),
    ),
    "hour ending in spring": (
        "Hour Ending,Load|03/08/2026 01:00,1|03/08/2026 02:00,2|03/08/2026 04:00,3",
        ["--timezone", "America/Chicago", "--date-order", "mdy"], ("2026-03-08T06", 1, 2, 3),
    ),
    "ends as the clock showed them": (
        "Local Time at End of Hour,MW|2026-11-01 01:00,1|2026-11-01 01:00,2|2026-11-01 02:00,3",
        ["--timezone", "america/new_york"], ("2026-11-01T04", 1, 2, 3),
    ),
    "numbered hours and quarters": (
        "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Settlement Point Name,Price"
        + "".join(f"|01/15/2026,24,{part},N,HUB,{part}" for part in (1, 2, 3, 4)),
        [], ("2026-01-16T05", 2.5),
    ),
    "a day counted through to hour 25": (
        "Date,Hour,Price|2026-10-25,23,1|2026-10-25,24,2|2026-10-25,25,3", BERLIN, ("2026-10-25T20", 1, 2, 3),
    ),
    "a date beside a time of day": (
        "Datum;Uhrzeit;Preis|05.01.2026;23:00 - 00:00;1,5|06.01.2026;00:00 - 01:00;2", BERLIN, ("2026-01-05T22", 1.5, 2),
    ),
    "a column of zones": (
        "Time Stamp,Time Zone,PTID,LBMP|2026-11-01 01:00,EDT,6,1|2026-11-01 01:00,EST,6,2", [], ("2026-11-01T05", 1, 2),
    ),
    "titles, ends in UTC and a footnote": (
        "Prices by zone|Downloaded,2026-02-01|Local Date,UTC Timestamp (Interval Ending),Hour Number,North"
        "|2026-01-05,2026-01-05 09:00,1,1|2026-01-05,2026-01-05 10:00,2,2|Source: made up",
        [], ("2026-01-05T08", 1, 2),
    ),
    "a zone in the title, and thousands marks": (
        'All times UTC+02:00|time,MW|2026-01-05 02:00,"1,200.5"|2026-01-05 03:00,"1,300"', [], ("2026-01-05T00", 1200.5, 1300),
    ),
    "milliseconds, and a unit behind each number": (
        f'\ufeffsep=,|"Time","gpu demand "|{T0}000,12.5 MW|{T0 + HOUR}000,14 MW', [], ("2026-01-05T00", 12.5, 14),
    ),
    "values that look like spreadsheet dates": (
        "time,load|2026-01-05T00:00Z,45000|2026-01-05T01:00Z,46000", [], ("2026-01-05T00", 45000, 46000),
    ),
    "a local and a UTC end": (
        "Interval,GMTIntervalEnd,MW|01/15/2026 01:00:00,01/15/2026 07:00:00,1|01/15/2026 02:00:00,01/15/2026 08:00:00,2",
        [], ("2026-01-15T06", 1, 2),
    ),
    "a row of types below the header, and an hour marked X": (
        "H,Date,Hour Ending,Load|H,Date,Number,Number|D,11/01/2026,02,1|D,11/01/2026,02X,2|D,11/01/2026,03,3",
        ["--column", "load", "--timezone", "America/New_York", "--date-order", "mdy"], ("2026-11-01T05", 1, 2, 3),
    ),
    "EIA's API, whose periods end their hour": (
        json.dumps({"response": {"data": [{"period": f"2026-01-05T0{h}", "respondent": "X", "value": h} for h in (8, 7)]}}),
        [], ("2026-01-05T06", 7, 8),
    ),
    "ERCOT's API, with rows as lists": (
        json.dumps({
            "fields": [{"name": name} for name in ("deliveryDate", "hourEnding", "price", "DSTFlag")],
            "data": [["2026-01-05", "01:00", 1, False], ["2026-01-05", "02:00", 2, False]],
        }),
        [], ("2026-01-05T06", 1, 2),
    ),
    "quoted cells between tabs": ('"time"\t"p"|"2026-01-05T00:00Z"\t"1"', [], ("2026-01-05T00", 1)),
    "no header": ("2026-01-05T00:00Z,1|2026-01-05T01:00Z,2", [], ("2026-01-05T00", 1, 2)),
    "coarser than a round": (
        "time,p|2026-01-05T00:00Z,1|2026-01-05T02:00Z,2|2026-01-05T04:00Z,3", [], ("2026-01-05T00", 1, 1, 2, 2, 3, 3),
    ),
    "a range query with two series": (
        json.dumps({"data": {"result": [
            {"metric": {"job": job}, "values": [[T0, low], [T0 + 1800, "3"], [T0 + HOUR, "NaN"]]}
            for job, low in (("a", "9"), ("b", "1"))
        ]}}),
        ["--where", "job=b"], ("2026-01-05T00", 2),
    ),
    "five-minute points in JSON": (
        json.dumps({"data": [{"point_time": f"2026-01-05T00:{m:02}:00+00:00", "value": m} for m in range(0, 60, 5)]}),
        [], ("2026-01-05T00", 27.5),
    ),
    "parallel lists in JSON": (
        json.dumps({"unix_seconds": [T0, T0 + HOUR], "price": [1, 2], "unit": "ct/kWh"}),
        ["--convert"], ("2026-01-05T00", 10, 20),
    ),
    "carbon at a price": (
        "Datetime (UTC),Zone Id,Carbon Intensity gCO₂eq/kWh (direct),Carbon Intensity gCO₂eq/kWh (LCA)"
        "|2026-01-05 00:00:00,DE,300,400",
        ["--column", "(LCA)", "--carbon-price", 190], ("2026-01-05T00", 76),
    ),
    "another currency": (
        "time,Price [EUR/MWh]|2026-01-05T00:00Z,100", ["--exchange-rate", 1.1], ("2026-01-05T00", 110),
    ),
    "scaled to a peak": ("time,n|2026-01-05T00:00Z,50|2026-01-05T01:00Z,200", ["--peak", 6], ("2026-01-05T00", 1.5, 6)),
    "a request log": (
        "TIMESTAMP,Tokens|2026-01-05 00:00:00.1+00:00,9|2026-01-05 00:59:59.999+00:00,9|2026-01-05 02:00:00+00:00,9",
        ["--count"], ("2026-01-05T00", 2, 0, 1),
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", READ)
def test_an_export_is_read(export, case):
    text, options, expected = READ[case]
    assert imported(export(text), *options) == hourly(*expected)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("time,p|2026-01-05 08:00,1", [], "--timezone"),
        ("time (CET),p|2026-07-05 08:00,1", [], "--timezone Europe/Brussels\nfairobd import"),
        ("time,p|2026-01-05 08:00,1", ["--timezone", "Europe/Berln"], "Europe/Berlin"),
        ("time,p|2026-03-29 02:30,1", BERLIN, "row 2"),
        ("time,p|03/04/2026 08:00,1", UTC, "--date-order"),
        ("time;p|2026-01-05T08:00Z;1.234", [], "--decimal"),
        ("date,hour,p|2026-01-05,1,7|2026-01-05,2,7", UTC, "--stamps"),
        ("time,north,south|2026-01-05T08:00Z,1,2", [], "--column"),
        ("time,north|2026-01-05T08:00Z,1", ["--column", "nort h"], "Did you mean 'north'"),
        ("sent,seen,p|2026-01-05T08:00Z,2026-01-05T09:00Z,1", [], "--time-column"),
        ("time,node,p|2026-01-05T08:00Z,A,1|2026-01-05T08:00Z,B,2", [], "--where node=A\n"),
        ("time,node,p|2026-01-05T08:00Z,A,1", ["--where", "node=C"], "'A'"),
        ("time,p|2026-01-35T07:00Z,1|2026-01-05T08:00Z,1|2026-01-05T09:00Z,1", [], "row 2, column 'time'"),
        ("time,p|2026-01-05T07:00Z,1|2026-01-05T08:00Z,1|2026-01-05T09:00Z,oops", [], "row 4, column 'p'"),
        ("time,p|2026-01-05T07:00Z,1,5", [], "more cells"),
        ("time,p|2026-01-05T07:00Z,900 kW|2026-01-05T08:00Z,1.1 MWh", [], "changes the unit"),
        ("time,p|2026-01-05T07:00Z,1|2026-01-05T08:00Z,2 or so", [], "changes the unit"),
        ("time,p|2026-01-05T07:00Z,1", ["--convert"], "--unit"),
        ("time,p [g/kWh]|2026-01-05T07:00Z,1", ["--convert"], "--carbon-price"),
        ("time,p [$/MWh]|2026-01-05T07:00Z,1", ["--carbon-price", 9], "emission rate"),
        ("time,p|1971-01-05T07:00Z,1|2026-01-05T07:00Z,1", ["--round", "1s"], "rounds"),
        ('{"status": "error", "error": "query timed out"}', [], "query timed out"),
        ("<html>Please log in</html>", [], "web page"),
        ("", [], "no column of dates"),
        (b"PK\x03\x04 cut short", [], "unpacked"),
    ],
)  # fmt: skip
def test_what_is_ambiguous_or_wrong_names_what_settles_it(export, text, options, words):
    assert words in refusal("import", export(text), "--as", "price:a", *options)


def test_it_says_what_it_understood_and_leaves_the_values_alone(export):
    text = "Preise München;|Zeit;Preis [ct/kWh]|05.01.2026 08:00;1.204,50|05.01.2026 10:00;-0,75|;"
    done = run("import", export(text, "cp1252"), "--as", "price:a", *BERLIN)
    assert done.stdout == "time,price:a\n2026-01-05T07:00:00Z,1204.5\n2026-01-05T09:00:00Z,-0.75\n"
    for words in (
        "in ct/kWh",
        "'Zeit'",
        "Europe/Berlin",
        "--convert",
        "1 from 2026-01-05T08:00:00Z",
    ):
        assert words in done.stderr


def test_archives_are_opened(export, tmp_path):
    text = b"time,p\n2026-01-05T00:00Z,1\n"
    with zipfile.ZipFile(tmp_path / "export.zip", "w") as archive:
        archive.writestr("prices.csv", text)
    for path in (tmp_path / "export.zip", export(gzip.compress(text))):
        assert imported(path) == hourly("2026-01-05T00", 1)


def test_a_workbook_with_a_sheet_for_each_month(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    for month, price in ((1, 1.234), (2, 2)):
        sheet = book.create_sheet(f"Month {month}")
        sheet.append(["Date", "Time", "Price"])
        sheet.append([datetime.fromisoformat(f"2026-0{month}-01"), time(8), price])
    book.save(tmp_path / "book.xlsx")
    both = imported(tmp_path / "book.xlsx", *UTC)
    assert both == {parse_time("2026-01-01T08:00Z"): 1.234, parse_time("2026-02-01T08:00Z"): 2}
    assert imported(tmp_path / "book.xlsx", *UTC, "--sheet", "month 2") == hourly(
        "2026-02-01T08", 2
    )


@pytest.mark.parametrize(
    ("spelling", "encoding"),
    [
        ("{:%Y-%m-%d %H:%M:%S}.25+00:00", "utf-8-sig"),
        ("{:%Y-%m-%dT%H:%M:%S}Z", "utf-16"),
        ("{:%d.%m.%Y %H:%M:%S}", "cp1252"),
        ("{1}123", "utf-8"),
    ],
)
@pytest.mark.slow
def test_a_large_log_is_counted_in_blocks(tmp_path, monkeypatch, spelling, encoding):
    monkeypatch.setattr(counting, "BLOCK", 50_000)
    lines = ["A title", "when,kind,prompt"]
    for second in range(3 * HOUR):
        moment = datetime.fromisoformat("2026-01-05").replace(
            hour=second // HOUR, minute=second // 60 % 60, second=second % 60
        )
        stamp = spelling.format(moment, T0 + second)
        lines.append(f'{stamp},{"code" if second % 4 else "chat"},"Grüße,\r\nsay ""hi"""')
    path = tmp_path / "log.csv.gz"
    path.write_bytes(gzip.compress("\r\n".join([*lines, "", ""]).encode(encoding)))
    options = ["--count", *UTC, "--time-column", "when"]
    assert imported(path, *options) == hourly("2026-01-05T00", 3600, 3600, 3600)
    assert set(imported(path, *options, "--where", "kind=chat", "--round", "20s").values()) == {5}


def test_a_bad_time_deep_in_a_log_is_named_by_its_row(export):
    rows = ["2026-01-05T00:00:00Z,1"] * 20_000
    rows[15_000] = "2026-01-05T99:00:00Z,1"
    assert "row 15002" in refusal(
        "import", export("time,n|" + "|".join(rows)), "--as", "workload", "--count"
    )


def test_columns_merge_into_a_trace_that_replays_and_gaps_and_overlaps_are_reported(
    export, tmp_path
):
    trace = tmp_path / "trace.csv"

    def merge(name, hours, value):
        text = "time,v|" + "|".join(f"{T0 + hour * HOUR},{value}" for hour in hours)
        return run("import", export(text), "--as", name, "--into", trace).stderr

    merge("workload", range(4), 1)
    assert "2 rounds have no data for price:a" in merge("price:a", [0, 1], 50)
    assert "Overlap: 1 rounds" in merge("price:a", [1, 2, 3], 60)
    assert "Gap" not in merge("health:a", range(4), 20)
    assert [row[2] for row in csv.reader(trace.read_text().splitlines())] == [
        "price:a",
        "50",
        "60",
        "60",
        "60",
    ]
    fleet = write_config(tmp_path, site=[{"name": "a", "capacity": 1}])
    result = json.loads(
        run("replay", "--json", "-c", fleet, "--trace", trace, "--policy", "robd").stdout
    )
    assert result["policies"][0]["electricity"] == 57.5


def test_a_merge_keeps_all_text_lets_none_run_as_a_formula_and_is_all_or_nothing(export, tmp_path):
    trace = tmp_path / "trace.csv"
    trace.write_text(
        "=title\ntime;price:b;@note\n2026-01-05T00:00Z;-1,5;=1+1\n2026-01-05T01:00Z;2;-2+3\n"
    )
    before, good = trace.read_bytes(), "time,v|2026-01-05T00:00Z,7"
    assert "--as" in refusal("import", export(good), "--as", "=cmd()", "--into", trace)
    refusal("import", export("time,v|2026-01-05 00:00,7"), "--as", "workload", "--into", trace)
    assert trace.read_bytes() == before
    for _ in range(2):
        run("import", export(good), "--as", "workload", "--into", trace)
    assert list(csv.reader(trace.read_text().splitlines())) == [
        ["# =title"],
        ["time", "price:b", "'@note", "workload"],
        ["2026-01-05T00:00:00Z", "-1.5", "'=1+1", "7"],
        ["2026-01-05T01:00:00Z", "2", "'-2+3", ""],
    ]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["export", "trace.csv"]
