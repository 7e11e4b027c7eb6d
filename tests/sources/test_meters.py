"""Meters and monitoring, on files written here. Each right value is worked out by hand."""

# ruff: noqa: E501, F811

import json
import random
from datetime import UTC, datetime, timedelta

import pytest

from fairobd.sources.exports.intervals import round_means
from fairobd.times import format_time, parse_time
from tests.sources.test_exports import export, hourly  # noqa: F401
from tests.sources.test_feeds import fetched, poller
from tests.sources.test_publishers import DAY_ONE, cells, market_document
from tests.support.cli import refusal, run
from tests.support.fleets import HOUR, T0
from tests.support.web import serving

IN_UTC, COUNTER, SUM = {"timezone": "UTC"}, {"counter": True}, {"sum": True}


def table(header, *values, every=60):
    """Values so many minutes apart, or pairs of a minute and a value. None leaves a row out."""
    pairs = (v if isinstance(v, tuple) else (n * every, v) for n, v in enumerate(values))
    return header + "".join(f"|{format_time(T0 + 60 * m)},{v}" for m, v in pairs if v is not None)


def pods(*series, name="inflight"):
    """Each is its second within the minute, and its values for hours on end."""
    return json.dumps({"data": {"result": [
        {"metric": {"__name__": name, "pod": f"web-{n}"}, "values": [
            [T0 + hour * HOUR + minute * 60 + second, str(value)]
            for hour, value in enumerate(values) if value is not None for minute in range(60)
        ]}
        for n, (second, values) in enumerate(series)
    ]}})  # fmt: skip


def nem12(*channels):
    return "100,NEM12,202601070000,A,B" + "".join(
        f"|200,6001,E1B1,1,{suffix},N1,9,{unit},{minutes},|300,20260105{f',{value}' * (1440 // minutes)},V,,,,{more}"
        for suffix, unit, minutes, value, more in channels
    ) + "|900"  # fmt: skip


def green_button(*channels):
    """Each is its ReadingType's fields and its hourly values. The types stand last, in reverse."""

    def entry(content, **links):
        tags = "".join(
            f'<link rel="{rel.rstrip("_")}" href="{href}"/>' for rel, href in links.items()
        )
        return f"<entry>{tags}<content>{content}</content></entry>"

    entries, kinds = [], []
    for n, (fields, values) in enumerate(channels):
        readings = "".join(
            f"<e:IntervalReading><e:cost>7</e:cost><e:timePeriod><e:duration>3600</e:duration><e:start>{T0 + h * HOUR}</e:start></e:timePeriod><e:value>{v}</e:value></e:IntervalReading>"
            for h, v in enumerate(values)
        )
        entries += [
            entry("<e:MeterReading/>", self=f"/m/{n}", related=f"/t/{n}", related_=f"/b/{n}"),
            entry(f"<e:IntervalBlock>{readings}</e:IntervalBlock>", self=f"/b/{n}/1", up=f"/b/{n}"),
        ]
        codes = "".join(f"<e:{key}>{code}</e:{key}>" for key, code in fields.items())
        kinds.insert(0, entry(f"<e:ReadingType>{codes}</e:ReadingType>", self=f"/t/{n}"))
    return f'<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">{"".join(entries + kinds)}</feed>'  # fmt: skip


TWO_METERS = table(
    "time,meter,kW",
    *((m, f"{'AB'[m % 20 // 10]},{1000 if m % 20 else 500}") for m in range(0, 120, 10)),
)
TWINS = "time,Usage,Units,Usage,Units" + "".join(
    f"|{format_time(T0 + n * 1800)},{'-,-' if n % 2 else f'{2000 - 500 * n},kwh'},{1 - n // 2 / 2},MWh"
    for n in range(4)
)
ON_CHANGE = [(0, 1), (1, 2), (2, 1), (3, 2), (6, 1), (174, 3), (180, 2)]
DAY_IN_SYDNEY = "2026-01-04T14"

# What it is read as, the file, the options as a feed's keys, and the hours' means.
READ = {
    "kW": ("usage", table("time,Power (kW)", 1500, 500, every=30), {}, (DAY_ONE, 1)),
    "watts in a metric's name": ("usage", pods((0, [2e6]), name="pdu_power_watts"), {}, (DAY_ONE, 2)),
    "kWh for quarter hours": ("usage", table("time,usage_kwh", 250, 250, 500, 0, every=15), {}, (DAY_ONE, 1)),
    "kWh for each hour of an hour": ("usage", table("time,Effekt [kWh/h]", 1000, 3000, every=30), {}, (DAY_ONE, 2)),
    "the unit in words": ("usage", table("time,Usage(Real energy in kilowatt-hours)", 2000, 1000), {}, (DAY_ONE, 2, 1)),
    "the unit in camel case": ("usage", table("time,energyKwh", 2000, 1000), {}, (DAY_ONE, 2, 1)),
    "the unit in a column, beside a cost": ("usage", table("time,USAGE,UNITS,COST", "500,kWh,$9.00", "500,kWh,$9.00", every=30), {}, (DAY_ONE, 1)),
    "the unit in a row of its own": ("usage", table("time,P,Q|,kW,kvar", "2000,7", "1000,8"), {"column": "P"}, (DAY_ONE, 2, 1)),
    "the unit in a title": ("usage", table("UOM,kWh|time,Consumption", 500, 500, every=30), {}, (DAY_ONE, 1)),
    "the unit within a label": ("usage", table("time,Read Type,Read Value", "Import (kW),2000", "Import (kW),1000"), {}, (DAY_ONE, 2, 1)),
    "a unit that is given": ("usage", table("time,value", 500, 500, every=30), {"unit": "kwh"}, (DAY_ONE, 1)),
    "a missing row, which stretches no interval": ("usage", table("time,kWh", 250, None, 250, 250, 500, 500, 500, 500, every=15), {}, (DAY_ONE, 1, 2)),
    "hours that become quarters": ("usage", table("time,kWh", *((m, 1000) for m in (0, 60, 120)), *((m, 500) for m in range(180, 300, 15))), {}, (DAY_ONE, 1, 1, 1, 2, 2)),
    "the same, stamped at their ends": ("usage", table("end,kWh", *((m, 1000) for m in (60, 120, 180, 240)), *((m, 500) for m in range(255, 361, 15))), {}, (DAY_ONE, 1, 1, 1, 1, 2, 2)),
    "ends that name the last minute": ("usage", "DATE,START TIME,END TIME,kWh|2026-01-05,00:00,00:29,500|2026-01-05,00:30,00:59,500", IN_UTC, (DAY_ONE, 1)),
    "long and uneven spans": ("usage", table("start,end,MWh", (0, f"{format_time(T0 + 3 * HOUR)},6"), (180, f"{format_time(T0 + 4 * HOUR)},1")), {}, (DAY_ONE, 2, 2, 2, 1)),
    "an inverted sign": ("usage", table("time,kW", -2000, -1000), {"scale": -1}, (DAY_ONE, 2, 1)),
    "twin columns that agree": ("usage", TWINS, {}, (DAY_ONE, 2, 1)),
    "units to the left of their values": ("usage", table("time,unit,P,unit,Q", "kW,2000,kvar,7"), {"column": "P"}, (DAY_ONE, 2)),
    "one of two twins": ("usage", table("time,kW,kW", "1000,2000"), {"column": "kW#2"}, (DAY_ONE, 2)),
    "NEM12, with exports, reactive energy and intervals that are not known": (
        "usage", nem12(("B1", "kWh", 30, 9, ""), ("E1", "KWH", 15, 250, "|400,1,4,N,,|400,5,96,A,,"), ("Q1", "kVArh", 30, 9, "")), {}, (DAY_IN_SYDNEY, None, *[1] * 23),
    ),
    "NEM12, with two channels to add": ("usage", nem12(("E1", "MWh", 30, 0.5, ""), ("E2", "Wh", 15, 125000, "")), SUM, (DAY_IN_SYDNEY, *[1.5] * 24)),
    "Green Button, with exports and gas": (
        "usage", green_button(({"uom": 72, "flowDirection": 19}, [9, 9]), ({"uom": 72, "powerOfTenMultiplier": 3}, [2000, 1000]), ({"uom": 169, "commodity": 7}, [9, 9])), {}, (DAY_ONE, 2, 1),
    ),
    "Green Button in watts, with a negative multiplier": ("usage", green_button(({"uom": 38, "powerOfTenMultiplier": -3}, [2 * 10**9])), {}, (DAY_ONE, 2)),
    "a running total": ("usage", table("time,kWh", 7000, 9000, 10000), COUNTER, (DAY_ONE, 2, 1)),
    "one with a missed reading": ("usage", table("time,kWh", 7000, None, 11000, 12000), COUNTER, (DAY_ONE, 2, 2, 1)),
    "one that is reset just after a reading": ("usage", table("time,kWh", 7000, 9000, 1900, 2900), COUNTER, (DAY_ONE, 2, 1.9, 1)),
    "one that is reset just before": ("usage", table("time,kWh", 7000, 9000, 0, 1000), COUNTER, (DAY_ONE, 2, None, 1)),
    "a new meter that starts high": ("usage", table("time,kWh", 907000, 909000, 500000, 501000), COUNTER, (DAY_ONE, 2, None, 1)),
    "a zero that is a glitch": ("usage", table("time,kWh", 907000, 909000, 0, 0, 912000), COUNTER, (DAY_ONE, 2, 1, 1, 1)),
    "a day's total that may have been reset unseen": ("usage", table("time,kWh", 7000, 9000, 2000, (1560, 2100), (1620, 3100)), COUNTER, (DAY_ONE, 2, 2, *[None] * 24, 1)),
    "two registers to add": ("usage", table("time,T1 kWh,T2 kWh,Out kWh", "0,0,0", "1000,500,9"), COUNTER | SUM | {"column": "T1 + T2"}, (DAY_ONE, 1.5)),
    "another meter that takes over": ("usage", table("time,meter,kWh", "A,1000", "A,2000", "A,3000", "B,90000", "B,92000"), COUNTER, (DAY_ONE, 1, 1, None, 2)),
    "a first total of zero": ("usage", table("time,kWh", 0, 907000, 908000, 909000), COUNTER, (DAY_ONE, None, 1, 1)),
    "a total that leaps and returns": ("usage", table("time,kWh", 0, 1000, 4294967, 3000, 4000), COUNTER, (DAY_ONE, 1, 1, 1, 1)),
    "one that counts from zero for a while": ("usage", table("time,kWh", 906000, 907000, 10, 20, 910000, 911000), COUNTER, (DAY_ONE, 1, 1, 1, 1, 1)),
    "a rate that is named after its total": ("workload", table("Time,rate(requests_total[5m])", 1, 2, 3), {}, (DAY_ONE, 1, 2, 3)),
    "kWh with a dot": ("usage", table("time,kW·h", 500, 500, every=30), {}, (DAY_ONE, 1)),
    "every other row missing for a while": ("usage", table("time,kWh", *[250] * 4, *[250, None] * 4, *[250] * 4, every=15), {}, (DAY_ONE, 1, 1, 1, 1)),
    "a column of durations": ("usage", table("time,Duration (min),kWh", "15,250", "15,250"), {}, (DAY_ONE, 1, 1)),
    "a short last day": ("usage", "date,MWh|2026-03-28,24|2026-03-29,23", {"timezone": "Europe/Berlin"}, ("2026-03-27T23", *[1] * 47)),
    "months": ("usage", "month,MWh|2026-01-01,744|2026-02-01,672", IN_UTC, ("2026-01-01T00", *[1] * 1416)),
    "months by their last days": ("usage", "month,MWh|2026-01-31,744|2026-02-28,672", IN_UTC, ("2026-01-01T00", *[1] * 1416)),
    "bills that include their last day": ("usage", "start,end,MWh|2026-01-05,2026-01-06,48|2026-01-07,2026-01-07,48", IN_UTC, (DAY_ONE, *[1] * 48, *[2] * 24)),
    "a scale that is the conversion": ("usage", table("time,kW", 2000), {"scale": 0.001}, (DAY_ONE, 2)),
    "two halls that take even turns": ("usage", TWO_METERS.replace("meter", "hall").replace(",A,", ",1,").replace(",B,", ",2,"), SUM | {"column": "kW"}, (DAY_ONE, 1.5, 1.5)),
    "a count of requests": ("workload", table("time,requests_total", 0, 3600, 10800), COUNTER, (DAY_ONE, 1, 2)),
    "values that rise, and are no total": ("usage", table("time,kWh", 100, 200, 300, 400, 500), {"counter": False}, (DAY_ONE, 0.1, 0.2, 0.3, 0.4, 0.5)),
    "two pods": ("workload", pods((3, [1, 1]), (41, [2, 2])), SUM, (DAY_ONE, 3, 3)),
    "one of them": ("workload", pods((3, [1, 1]), (41, [2, 2])), {"where": {"pod": "web-1"}}, (DAY_ONE, 2, 2)),
    "a pod that comes and goes": ("workload", pods((0, [1, 1, 1, 1]), (0, [None, 2, None, 2])), SUM, (DAY_ONE, 1, 3, 1, 3)),
    "two pods that are alike": ("workload", pods((0, [1]), (0, [1])), SUM, (DAY_ONE, 2)),
    "a pod that takes over from another": ("workload", pods((3, [1, None]), (3, [None, 1])), {}, (DAY_ONE, 1, 1)),
    "a column for each pod": ("workload", table("Time,web-1,web-2", "1,2", "2,2"), SUM, (DAY_ONE, 3, 4)),
    "two meters that take turns": ("usage", TWO_METERS, SUM, (DAY_ONE, 1.5, 1.5)),
    "a meter that falls silent": ("usage", pods((0, [1, 1, 1]), (0, [2, None, 2])), SUM | {"unit": "MW"}, (DAY_ONE, 3, None, 3)),
    "registers for day and night": ("usage", table("time,register,kW", *["day,1000"] * 3, *["night,2000"] * 3, *["day,1000"] * 2), {}, (DAY_ONE, 1, 1, 1, 2, 2, 2, 1, 1)),
    "other formatted columns": ("workload", table("Time,a,b", *["1,2 b/s", "1,3 b/s"] * 4), {"column": "a"}, (DAY_ONE, *[1] * 8)),
    "a quality that changes": ("usage", table("time,quality,kW", *["A,1000", "E,1000"] * 4), {}, (DAY_ONE, *[1] * 8)),
    "a sensor that writes on change": ("usage", table("time,MW", *ON_CHANGE), {}, (DAY_ONE, 64 / 60, 1, 1.2, 2)),
    "one that is said to": ("usage", table("time,MW", (0, 1), (150, 2), (180, 2)), {"hold": True}, (DAY_ONE, 1, 1, 1.5, 2)),
    "Home Assistant's, with an outage": (
        "usage", "entity_id,state,last_changed" + "".join(f"|sensor.hall,{v},{format_time(T0 + h * HOUR)}" for h, v in ((0, 1), (2, "unavailable"), (3, 2))), {"unit": "MW"}, (DAY_ONE, 1, 1, None, 2),
    ),
    "a prefix that changes": ("workload", table("Time,n", "0.2K req/s", "100 req/s", "0.0003 Mil req/s"), {}, (DAY_ONE, 200, 100, 300)),
    "the same without a unit": ("workload", table("Time,n", "90", "0.12 K"), {}, (DAY_ONE, 90, 120)),
    "watts whose prefix changes": ("usage", table("Time,n", "900 kW", "1.1 MW", "500 mW"), {}, (DAY_ONE, 0.9, 1.1, 5e-7)),
    "a workload in kW": ("workload", table("time,kW", 2000), {"convert": True}, (DAY_ONE, 2)),
}  # fmt: skip


def as_options(keys):
    options = []
    for key, value in keys.items():
        if isinstance(value, bool):
            options.append(f"--{key}" if value else f"--no-{key}")
        elif isinstance(value, dict):
            options += [f"--{key}={name}={cell}" for name, cell in value.items()]
        else:
            options.append(f"--{key}={value}")
    return options


def column(signal):
    return signal if signal == "workload" else f"{signal}:a"


def rows_of(path, signal, keys):
    lines = run("import", path, "--as", column(signal), *as_options(keys)).stdout.split()[1:]
    return {parse_time(time): float(value) for time, value in (row.split(",") for row in lines)}


@pytest.mark.parametrize("case", READ)
def test_import_and_a_feed_give_the_right_means(export, case):
    signal, text, keys, expected = READ[case]
    assert rows_of(export(text), signal, keys) == hourly(*expected)
    feed = {"kind": "table", "series": column(signal).replace(":", "/")}
    with serving(lambda *_: (200, text.replace("|", "\n").encode())) as url:
        assert round_means(fetched(poller(feed, url=url, **keys)), HOUR) == hourly(*expected)


@pytest.mark.parametrize(
    ("signal", "text", "keys", "words"),
    [
        ("usage", table("time,kWh", 7000, 9000, 10000, 10500, 12000), {}, "--counter"),
        ("usage", table("time,kWh", 7_000_000, 7_002_000), {}, "--counter"),
        ("usage", table("time,Energy today (kWh)", 5, 9, 14, 0, 3, 8), {}, "--counter"),
        ("usage", table("time,state", *range(40)), {}, "--counter"),
        ("workload", table("time,requests_total", 5, 9, 14), {}, "--counter"),
        ("usage", table("time,value", 5, 9), COUNTER, "--unit"),
        ("usage", table("time,kW", 5, 9), COUNTER, "not a running total"),
        ("usage", table("time,kWh", 5), COUNTER, "two readings"),
        ("price", table("time,p", 5, 9), COUNTER, "are for a workload"),
        ("usage", table("time,kWh", 5), {}, "--period"),
        ("usage", table("time,kWh", (0, 5), (7, 3), (50, 8), (60, 2), (200, 4)), {}, "--period"),
        ("usage", table("time,kvarh", 5, 3), {}, "neither active power"),
        ("workload", pods((3, [1]), (41, [2])), {}, "--sum"),
        ("workload", pods((0, [1]), (0, [1])), {}, "--sum"),
        ("usage", TWO_METERS, {}, "--where meter=A\n"),
        ("usage", table("time,Halle,kW", *((m + d, f"{h},5") for m in range(0, 60, 10) for d, h in ((0, "Nord"), (1, "Süd")))), {}, "--sum"),
        ("price", pods((3, [1]), (41, [2])), {}, "--where pod=web-0\n"),
        ("usage", table("time,kW,kWh", "4,1", "4,1", every=15), SUM, "different units"),
        ("usage", table("time,A kW,B kW,Total kW", "1,2,3"), SUM, "would add 'Total kW'"),
        ("usage", table("time,Import kW,Export kW", "1,2"), SUM, "would add 'Export kW'"),
        ("usage", table("time,kW,kW", "1,2", "1,2"), {}, "--column 'kW#2'"),
        ("usage", nem12(("E1", "kWh", 30, 1, "")).replace(",V,", ",1,V,"), {}, "row 3 should have the 48 values"),
        ("usage", nem12(("E1", "kWh", 30, 1, "")), {"timezone": "Australia/Sydney"}, "standard time"),
        ("usage", nem12(("E1", "kWh", 30, 1, "|3OO,20260106" + ",1" * 48)), {}, "row 4 has readings"),
        ("usage", green_button(({"uom": 169}, [5])), {}, "therms"),
    ],
)  # fmt: skip
def test_what_would_be_wrong_is_refused_with_its_remedy(export, signal, text, keys, words):
    assert words in refusal("import", export(text), "--as", column(signal), *as_options(keys))


@pytest.mark.parametrize("seed", range(10))
def test_energy_is_conserved_and_a_total_gives_what_its_intervals_give(export, seed):
    chance = random.Random(seed)
    minutes, day = chance.choice([5, 15, 30, 60]), 24 * 60
    amounts = [chance.randrange(100, 900) for _ in range(day // minutes)]
    per_hour = 60 // minutes
    means = [sum(amounts[h * per_hour : (h + 1) * per_hour]) / 1000 for h in range(24)]
    intervals = table("time,kWh", *amounts, every=minutes)
    assert rows_of(export(intervals), "usage", {}) == hourly(DAY_ONE, *means)

    totals = [(n * minutes, 5000 + sum(amounts[:n])) for n in range(len(amounts) + 1)]
    path = export(
        table("time,kWh", *(t for t in totals if t[0] % 60 == 0 or chance.random() < 0.5))
    )
    assert rows_of(path, "usage", COUNTER) == hourly(DAY_ONE, *means)
    assert "--counter" in refusal("import", path, "--as", "usage:a")


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("date", ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y", "%Y%m%d"])
@pytest.mark.parametrize("title", ["", "Hall 2, 12 W Main St|Made on 2026-02-01|Peak: 3 MW|"])
def test_a_meters_export_may_be_saved_in_any_way(export, separator, date, title):
    first = datetime(2026, 1, 15, tzinfo=UTC)
    rows = [["Date", "Start", "End", "Usage (kWh)"]] + [
        [f"{t:{date}}", f"{t:%H:%M}", f"{t + timedelta(minutes=30):%H:%M}", "500,5" if separator == ";" else "500.5"]
        for t in (first + timedelta(minutes=30 * n) for n in range(4))
    ]  # fmt: skip
    text = title + "|".join(map(separator.join, [*rows, ["Total", "", "", "2002"]]))
    assert rows_of(export(text), "usage", IN_UTC) == hourly("2026-01-15T00", 1.001, 1.001)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (table("time,MW", *[1] * 60, 2, 2, 2, every=1), "three quarters of 1 round, first 2026-01-05T01:00:00Z"),
        (table("time,MW", *[1] * 5, *[None] * 50, *[1] * 65, every=1), "three quarters of 1 round, first 2026-01-05T00:00:00Z"),
        (table("time,kWh", 1, None, None, 1, 1, 1, 1, 1, every=15), "three quarters of 1 round, first 2026-01-05T00:00:00Z"),
        (table("time,MW", *ON_CHANGE), "--no-hold"),
        (table("time,Usage [kWh]", *range(50000, 50240, 10)), "add --counter"),
        (table("time,Net kWh", 50000, 50010, 50005, 49990, 50020), "add --counter"),
        (table("Hall 1 (2 MW contracted)|time,Demand", 900, 900), "--unit UNIT"),
        (table("Contracted capacity (kW),500|time,Consumption", 9, 9), "--unit UNIT"),
        (table("time,Energy (1000 kWh)", 9, 9), "--unit UNIT"),
    ],
)  # fmt: skip
def test_a_doubt_is_said_last(export, text, words):
    assert words in run("import", export(text), "--as", "usage:a").stderr.splitlines()[-1]


def test_data_that_covers_its_rounds_gets_no_warning(export):
    path = export(table("time,kWh", 3, 1, 2, 1, every=30))
    assert "Warning" not in run("import", path, "--as", "usage:a").stderr


def auctions(*series):
    """ENTSO-E's reply, where each series has a contract, perhaps a sequence, and one price."""
    text = market_document(*(("A03", {1: price}) for _, _, price in series))
    for rank, (contract, sequence, _) in enumerate(series, 1):
        tags = f"<contract_MarketAgreement.type>{contract}</contract_MarketAgreement.type>"
        name = "classificationSequence_AttributeInstanceComponent.position"
        text = text.replace(
            f"<rank>{rank}</rank>", tags + cells(f"<{name}>{{}}</{name}>", sequence)
        )
    return text


@pytest.mark.parametrize(
    "series",
    [
        [("A07", [1], 90), ("A07", [2], 91), ("A01", [], 50)],  # Spain.
        [("A01", [2], 90), ("A01", [1], 50)],  # Germany.
    ],
)
def test_of_several_auctions_the_day_ahead_price_is_read(export, series):
    assert rows_of(export(auctions(*series)), "price", {}) == hourly(DAY_ONE, 50, 50, 50)


def test_another_auction_can_be_asked_for_and_never_passes_in_silence(export):
    both = export(auctions(("A01", [2], 90), ("A01", [1], 50)))
    second = {"where": {"classificationSequence": "2"}}
    assert rows_of(both, "price", second) == hourly(DAY_ONE, 90, 90, 90)
    said = run("import", export(auctions(("A07", [1], 90))), "--as", "price:a").stderr
    assert "are of an intraday auction" in said.splitlines()[-1]
