"""Layouts that were once misread or refused, each on a file with made-up values."""

# ruff: noqa: E501 (an export is easier to read when its rows are not folded)

import gzip
import io
import json
import resource
import zipfile

import pytest

from tests.sources.test_exports import BERLIN, UTC, export, hourly, imported  # noqa: F401
from tests.support.cli import refusal, run
from tests.support.fleets import T0
from tests.support.rig import fairobd

# ruff: noqa: F811


def rows(template, numbers):
    return "".join("|" + template.format(n=n, h=n // 2, m=30 * (n % 2)) for n in numbers)


def cells(template, numbers):
    return "".join(template.format(n) for n in numbers)


def market_document(*series):
    body = "".join(
        f"<TimeSeries><rank>{rank}</rank><curveType>{curve}</curveType><Period><timeInterval><start>2026-01-05T00:00Z</start>"
        "<end>2026-01-05T03:00Z</end></timeInterval><resolution>PT60M</resolution>"
        + "".join(
            f"<Point><position>{p}</position><price.amount>{v}</price.amount></Point>"
            for p, v in points.items()
        )
        + "</Period></TimeSeries>"
        for rank, (curve, points) in enumerate(series, 1)
    )
    return f'<?xml version="1.0"?><Document xmlns="urn:x"><created>2026-01-04T12:00:00Z</created>{body}</Document>'


def at(hour, **fields):
    return {"start": f"2026-01-05T0{hour}:00:00Z", **fields}


DAY_ONE = "2026-01-05T00"
NEW_YORK, LONDON = ["--timezone", "America/New_York"], ["--timezone", "Europe/London"]
NYISO = "Time Stamp,Name,PTID,LBMP ($/MWHr)"
READ = {
    "AEMO's ends, in its own zone": ("REGION,SETTLEMENTDATE,RRP|Q,2026/01/05 10:30:00,1|Q,2026/01/05 11:00:00,3|Q,2026/01/05 11:30:00,7", [], (DAY_ONE, 2, 7)),
    "NYISO's real time, with an extra run": (
        f"{NYISO}|01/04/2026 19:20:00,W,1,3|01/04/2026 19:40:00,W,1,3|01/04/2026 20:00:00,W,1,3|01/04/2026 20:05:00,W,1,8|01/04/2026 20:20:00,W,1,4",
        [], (DAY_ONE, 3, 5),
    ),
    "NYISO's day ahead, which has starts": (f"{NYISO}|01/04/2026 19:00,W,1,3|01/04/2026 20:00,W,1,4", [], (DAY_ONE, 3, 4)),
    "one step past midnight through midnight": ("when,p" + rows("2026-01-05 {h:02}:{m:02},{h}", range(1, 48)) + "|2026-01-06 00:00,24", UTC, (DAY_ONE, *(h + 0.5 for h in range(24)))),
    "the same, but named starts": ("start,p" + rows("2026-01-05 {n:02}:00,1", range(1, 24)) + "|2026-01-06 00:00,1", UTC, ("2026-01-05T01", *[1] * 24)),
    "an end in camel case": (json.dumps([{"validTo": f"2026-01-05T0{h}:00:00Z", "p": h} for h in (3, 4)]), [], ("2026-01-05T02", 3, 4)),
    "intervals that straddle rounds": ("time,p|2026-01-05T05:00+05:30,10|2026-01-05T06:00+05:30,20|2026-01-05T07:00+05:30,40", [], ("2026-01-04T23", 10, 15, 30, 40)),
    "stamps that are a little off": ("time,p|2026-01-05T00:00:03Z,1|2026-01-05T00:59:58Z,2|2026-01-05T02:00:01Z,3", [], (DAY_ONE, 1, 2, 3)),
    "an interval of two hours among those of one": (
        json.dumps([at(0, end="2026-01-05T01:00:00Z", p=1), at(1, end="2026-01-05T03:00:00Z", p=2), at(3, end="2026-01-05T04:00:00Z", p=3)]), [], (DAY_ONE, 1, 2, 2, 3),
    ),
    "today and tomorrow": (json.dumps({"now": at(0, p=9), "today": [at(0, p=1), at(1, p=2)], "tomorrow": [at(2, p=3)]}), [], (DAY_ONE, 1, 2, 3)),
    "series with names around them": (json.dumps([{"id": n, "data": [at(0, p=n), at(1, p=n)]} for n in (7, 8)]), ["--where", "id=8"], (DAY_ONE, 8, 8)),
    "times as keys": (json.dumps({"prices": {str(T0): 1, str(T0 + 3600): 2}}), [], (DAY_ONE, 1, 2)),
    "one bad row in a reply": (json.dumps([at(0, p=1), at(1, p="soon"), at(2, p=3), {"start": "?", "p": 4}]), [], (DAY_ONE, 1, None, 3)),
    "half hours on a short day": ("day,SP,p" + rows("2026-03-29,{n},5", range(1, 47)), LONDON, ("2026-03-29T00", *[5] * 23)),
    "quarter hours without a telling name": ("day,no,p" + rows("2026-01-05,{n},0.5", range(1, 97)), UTC, (DAY_ONE, *[0.5] * 24)),
    "part of a day, with the length given": ("day,period,p|2026-01-05,1,1|2026-01-05,2,3|2026-01-05,3,7", [*UTC, "--period", "30m"], (DAY_ONE, 2, 7)),
    "hours as ranges": ("Dia,Hora,p|2026-01-05,00-01,1|2026-01-05,01-02,2", UTC, (DAY_ONE, 1, 2)),
    "a year, a month and a day": ("MARGINALPDBC;" + rows("2026;01;05;{n};2.5;", range(1, 25)) + "|*", [], ("2026-01-04T23", *[2.5] * 24)),
    "a dated title over several tables": (
        "C,X,2026/02/01,01:00:00|I,T,FLOW,1,SETTLEMENTDATE,INTERCONNECTORID,MW|D,T,FLOW,1,2026/01/05 11:00:00,A,9|I,T,PRICE,2,SETTLEMENTDATE,REGIONID,RRP"
        "|D,T,PRICE,2,2026/01/05 11:00:00,A,1|D,T,PRICE,2,2026/01/05 12:00:00,A,2|C,END,6",
        ["--column", "RRP"], (DAY_ONE, 1, 2),
    ),
    "a column for each hour": (
        "Prices|01/05/2026|Node,Type,Value" + cells(",HE {}", range(1, 25)) + "|A,Hub,LMP" + cells(",{}", range(24)) + "|A,Hub,MCC" + ",0" * 24,
        ["--where", "Value=LMP"], ("2026-01-05T05", *range(24)),
    ),
    "the same on a long day, with named rows": (
        "OMIE;Emitido 24/10/2026;25/10/2026|" + cells(";{}", range(1, 26)) + "|Precio ES" + ";1,5" * 25 + "|Precio PT" + ";2" * 25,
        ["--column", "Precio ES"], ("2026-10-24T22", *[1.5] * 25),
    ),
    "a row for each day": ("date" + cells(",{:02}:00", range(24)) + "|2026-01-05" + ",1" * 24 + "|2026-01-06" + ",2" * 24, UTC, (DAY_ONE, *[1] * 24, *[2] * 24)),
    "a starred hour": ("Date (HE),p|11/01/2026 01,1|11/01/2026 02,2|11/01/2026 02*,3|11/01/2026 03,4", [], ("2026-11-01T06", 1, 2, 3, 4)),
    "XML that leaves out repeats": (market_document(("A03", {1: 5, 2: 6})), [], (DAY_ONE, 5, 6, 6)),
    "XML with a gap, and two series": (market_document(("A01", {1: 5, 3: 6}), ("A01", {1: 9})), ["--where", "rank=1"], (DAY_ONE, 5, None, 6)),
}  # fmt: skip


@pytest.mark.parametrize("case", READ)
def test_an_export_is_read(export, case):
    text, options, expected = READ[case]
    assert imported(export(text), *options) == hourly(*expected)


def days_of_24_hours(*days):
    return "Date,Hour,Load,Other" + "".join(
        rows(day + ",{n},{n}.5,1{n}", range(1, 25)) for day in days
    )


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("when,p|2026-01-05 00:05,1|2026-01-05 00:10,2", UTC, "--stamps"),
        ("day,period,p|2026-01-05,1,1|2026-01-05,2,3", UTC, "Say it with --period."),
        ("REGION,SETTLEMENTDATE,RRP|Q,2026/01/05 11:00:00,1", [], "--period"),
        ("REGION,SETTLEMENTDATE,RRP|Q,2026/01/05 10:30:00,1|Q,2026/01/05 11:00:00,3", ["--timezone", "Australia/Sydney"], "--timezone UTC+10"),
        (days_of_24_hours("2026-03-08", "2026-03-09"), [*NEW_YORK, "--column", "Load"], "--timezone UTC-5"),
        (days_of_24_hours("2026-10-31", "2026-11-01"), [*NEW_YORK, "--column", "Load"], "--timezone UTC-5"),
        ("day,period,p" + rows("2026-10-25,{n},1", range(1, 51)), UTC, "--timezone"),
        ("t,p,load|2026-10-25 01:00,1,7|2026-10-25 02:00,2,8|2026-10-25 02:00,3,9|2026-10-25 03:00,4,6", [*UTC, "--column", "p"], "--timezone"),
        ("day,slot name,p" + rows("2026-01-05,S{n},{n}.5", range(1, 49)), UTC, "--time-column"),
        ("<a><Reason><text>No matching data</text></Reason></a>", [], "No matching data"),
    ],
)  # fmt: skip
def test_a_doubt_is_named_and_no_advice_would_drop_rows(export, text, options, words):
    said = refusal("import", export(text), "--as", "price:a", *options)
    assert words in said
    assert "--where" not in said


def test_a_list_that_is_left_out_is_named(export):
    text = json.dumps({"prices": [at(0, p=1), at(1, p=2)], "loads": [at(0, mw=9)]})
    assert "Left out 'loads'" in run("import", export(text), "--as", "price:a").stderr
    assert imported(export(text), "--where", "array=loads") == hourly(DAY_ONE, 9)


@pytest.mark.parametrize(
    ("name", "encoding"), [("東京のエリアプライス", "cp932"), ("Цена электроэнергии", "cp1251")]
)
def test_a_legacy_encoding_is_found_and_named(export, name, encoding):
    path = export(f"time,{name},other|2026-01-05T00:00Z,1,2", encoding)
    assert imported(path, "--column", name) == hourly(DAY_ONE, 1)
    assert encoding in run("import", path, "--as", "price:a", "--column", name).stderr


def zipped(**files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def test_an_archive_of_days_is_one_series(export):
    days = {f"d{h}": zipped(a=f"time,p\n2026-01-05T0{h}:00Z,{h}\n") for h in (0, 1)}
    assert imported(export(zipped(**days))) == hourly(DAY_ONE, 0, 1)


def test_a_capacity_keeps_its_own_times(export):
    done = run(
        "import", export("time,mw|2026-01-05T00:10Z,0|2026-01-05T00:20Z,5"), "--as", "capacity:a"
    )
    assert done.stdout.split() == [
        "time,capacity:a",
        "2026-01-05T00:10:00Z,0",
        "2026-01-05T00:20:00Z,5",
    ]


BOMBS = {
    "gzip": (lambda: gzip.compress(bytes(1 << 24), 1) * 40, "limit of 512 MiB"),
    "zip in zip": (lambda: zipped(a=zipped(b=zipped(c=zipped(d="x")))), "archives nested"),
    "many files": (lambda: zipped(**{str(n): "" for n in range(2001)}), "2,000 files"),
    "entities": (lambda: b'<!DOCTYPE a [<!ENTITY e "eeee"><!ENTITY f "&e;&e;&e;">]><a>&f;</a>', "DTD"),
    "deep XML": (lambda: b"<a>" * 1_000_000, "24 levels"),
    "deep JSON": (lambda: b"[" * 1_000_000, "nested past the limit"),
}  # fmt: skip


@pytest.mark.soak
@pytest.mark.parametrize("bomb", BOMBS)
def test_what_is_past_a_limit_is_refused_under_a_cap_on_memory_and_time(export, bomb):
    def capped():
        resource.setrlimit(resource.RLIMIT_DATA, (500 << 20, 500 << 20))
        resource.setrlimit(resource.RLIMIT_CPU, (20, 20))

    make, words = BOMBS[bomb]
    assert (
        words
        in fairobd("import", export(make()), "--as", "price:a", expect=2, preexec_fn=capped).stderr
    )
