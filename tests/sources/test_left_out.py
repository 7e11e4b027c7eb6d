"""Odd rows and channels, and what a file says of its own values."""

# ruff: noqa: E501, F811

import json

import pytest

from fairobd.sources.feeds.fetching import FeedError
from fairobd.sources.feeds.poller import Poller
from fairobd.times import format_time
from tests.sources.test_exports import BERLIN, UTC, export, hourly  # noqa: F401
from tests.sources.test_feeds import fetched, poller
from tests.sources.test_import_offers import USAGE, offers, side_by_side
from tests.sources.test_meters import DAY_IN_SYDNEY, green_button, nem12, rows_of, table
from tests.sources.test_publishers import DAY_ONE
from tests.support.cli import refusal, run
from tests.support.fleets import HOUR, T0, config
from tests.support.web import serving

IN_BERLIN, MWH = {"timezone": "Europe/Berlin"}, {"uom": 72, "powerOfTenMultiplier": 6}


def with_quality(text, value, *codes):
    marks = "".join(f"<e:ReadingQuality><e:quality>{c}</e:quality></e:ReadingQuality>" for c in codes)  # fmt: skip
    return text.replace(f"<e:value>{value}<", f"{marks}<e:value>{value}<")


def spring(header, *rows):
    return header + "".join(f"|2026-03-29 {row}" for row in rows)


def autumn(*rows):
    return "start,Register,MW" + "".join(
        f"|2026-10-25 {clock},Injection Night,9|2026-10-25 {clock},Offtake Night,{value}"
        for clock, value in rows
    )


# The file, its options, the hours' means, and words of the warning.
LEFT_OUT = {
    "a skipped hour": (spring("time,MW", "01:00,1", "02:00,9", "03:00,2"), IN_BERLIN, ("2026-03-29T00", 1, 2), "does not exist"),
    "the same, newest first": (spring("time,MW", "03:00,2", "02:00,9", "01:00,1"), IN_BERLIN, ("2026-03-29T00", 1, 2), "does not exist"),
    "the same, filled with zeros and stamped at the ends": (
        spring("end,MW", "01:30,1", "02:00,3", "02:30,0", "03:00,0", "03:30,4", "04:00,6"), IN_BERLIN, ("2026-03-29T00", 2, 5), "Left out 2 rows",
    ),
    "a word among the values": (table("time,MW", *[1] * 10, "ERR", *[2] * 10), {}, (DAY_ONE, *[1] * 10, None, *[2] * 10), "row 12"),
    "a date that does not exist": (table("time,MW", *[1] * 21).replace("01-05T10", "01-35T10"), {}, (DAY_ONE, *[1] * 10, None, *[1] * 10), "row 12"),
    "a voltage with no unit": (nem12(("V1", "", 10, 230, ""), ("E1", "MWh", 30, 0.5, "")), {}, (DAY_IN_SYDNEY, *[1] * 24), "channel V1"),
    "a voltage and reactive power in rows": (side_by_side("time,value,unit", ["230,V", "1,MW", "9,kvar"], ["230,V", "2,MW", "9,kvar"]), {}, (DAY_ONE, 1, 2), "not active power"),
    "export beside registers that take turns": (
        side_by_side("time,Registre,MW", ["Injection Nuit,9", "Prélèvement Nuit,1"], ["Prélèvement Jour,2", "Injection Jour,9"]), {}, (DAY_ONE, 1, 2), "fed into the grid",
    ),
    "export in the hours without import": (table("time,Richtung,MW", "Bezug,1", "Einspeisung,9", "Bezug,2"), {}, (DAY_ONE, 1, None, 2), "fed into the grid"),
    "export as the clocks go back": (autumn(("01:00", 1), ("02:00", 2), ("02:00", 3), ("03:00", 4)), IN_BERLIN, ("2026-10-24T23", 1, 2, 3, 4), "fed into the grid"),
    "a reading that failed its checks": (with_quality(green_button((MWH, [1, 9, 2])), 9, 8, 10), {}, (DAY_ONE, 1, None, 2), "doubtful"),
    "forecasts by default, and one estimate": (with_quality(green_button((MWH | {"defaultQuality": 12}, [1, 9])), 1, 8), {}, (DAY_ONE, 1), "forecast"),
    "maxima beside the energy": (green_button(({"uom": 38, "dataQualifier": 8}, [9, 9]), (MWH, [1, 2])), {}, (DAY_ONE, 1, 2), "not the mean"),
    "both directions beside one": (green_button((MWH | {"flowDirection": 20}, [9, 9]), (MWH, [1, 2])), {}, (DAY_ONE, 1, 2), "drawn and fed in"),
}  # fmt: skip


@pytest.mark.parametrize("case", LEFT_OUT)
def test_it_is_left_out_with_a_warning(export, case):
    text, keys, expected, words = LEFT_OUT[case]
    assert rows_of(export(text), "usage", keys) == hourly(*expected)
    said = run("import", export(text), *USAGE, *(BERLIN if keys else [])).stderr
    assert words in said[said.index("Warning: ") :]


@pytest.mark.parametrize("codes", [{"dataQualifier": 8}, {"dataQualifier": 16}, {"flowDirection": 20}, {"kind": 31}, {"defaultQuality": 12}])  # fmt: skip
def test_green_button_without_any_usage_is_refused(export, codes):
    said = refusal("import", export(green_button((MWH | codes, [1, 2]))), *USAGE)
    assert (said.startswith("All rows"), offers(said)) == (True, [])


def test_a_meter_that_can_export_keeps_its_rows(export):
    text = table("time,Meter type,MW", "Import/Export,1", "Low voltage,2")
    assert rows_of(export(text), "usage", {}) == hourly(DAY_ONE, 1, 2)


def test_many_odd_rows_refuse_the_file_at_the_first(export):
    text = table("time,MW", *[1, 1, 1, "ERR"] * 10)
    assert "row 5," in refusal("import", export(text), *USAGE)


def test_a_log_is_counted_without_a_row_in_the_skipped_hour(export):
    text = spring("time,path", "01:10,a", "02:10,b", "03:10,c", "03:20,d")
    assert rows_of(export(text), "workload", IN_BERLIN | {"count": True}) == hourly("2026-03-29T00", 1, 2)  # fmt: skip


def test_a_number_of_18_digits_is_no_time(export):
    text = "ean,date,MWh|871000000000000001,2026-01-05,24|871000000000000002,2026-01-06,48"
    assert rows_of(export(text), "usage", {"timezone": "UTC"}) == hourly(DAY_ONE, *[1] * 24, *[2] * 24)  # fmt: skip


@pytest.mark.parametrize(
    "number", ["10000000001.0", '"10,000,000,001"', "10 000 000 001", "1E+10", "5.41E+17"]
)
def test_a_meters_number_that_a_spreadsheet_formatted_is_no_value(export, number):
    text = table("time,MPRN,MW", *(f"{number},{value}" for value in (1, 3, 2)))
    assert rows_of(export(text), "usage", {}) == hourly(DAY_ONE, 1, 3, 2)


def test_one_of_two_registers_is_not_said_to_read_all_that_was_left_out(export):
    hours = ["Afname Dag,1", "Injectie Dag,9"], ["Afname Nacht,2", "Injectie Nacht,9"]
    said = run("import", export(side_by_side("time,Register,MW", *hours)), *USAGE).stderr
    assert "Left out 2 rows" in said
    assert "Injectie Dag' reads some of those" in said


def test_a_day_of_25_hours_is_covered_in_full(export):
    text = "date,p" + "".join(f"|2026-10-{day},{day}" for day in range(23, 28))
    done = run("import", export(text), "--as", "price:a", *BERLIN)
    assert (done.stdout.count(",25\n"), "Warning" in done.stderr) == (25, False)


def prices(**fields):
    return json.dumps([{"time": format_time(T0 + n * HOUR), "price": 50} | fields for n in (0, 1)])


def test_a_currency_is_joined_to_the_unit_beside_it(export):
    path = export(prices(currency="EUR", unit="KWH"))
    assert rows_of(path, "price", {"exchange-rate": 2}) == hourly(DAY_ONE, 100_000, 100_000)


@pytest.mark.parametrize("fields", [{"currency": "EUR", "unit": "MWH"}, {"currency": "EUR"}])
def test_a_feed_lets_no_euros_pass_as_dollars(fields):
    with serving(lambda *_: (200, prices(**fields).encode())) as url:
        feed = {"kind": "table", "series": "price/a", "url": url}
        fleet = config(feed=[feed], fleet={"currency": "USD"})
        with pytest.raises(FeedError, match="not in the fleet's currency"):
            fetched(Poller(fleet.feed[0], fleet.model))
        fetched(unstated := poller(feed))
    assert "State fleet.currency" in unstated.warnings[0]


def test_one_wild_workload_is_left_out_of_a_fetch_and_many_fail_it():
    def reply(*values):
        return serving(lambda *_: (200, table("time,n", *values).replace("|", "\n").encode()))

    feed = {"kind": "table", "series": "workload"}
    with reply(1, 1e9, 2) as url:
        readings = fetched(polled := poller(feed, url=url))
    assert [(each.time, each.value) for each in readings] == [(T0, 1), (T0 + 2 * HOUR, 2)]
    assert "Left out 1 reading" in polled.warnings[0]
    with reply(1, 1e9, 1e9) as url, pytest.raises(FeedError, match="times the fleet's capacity"):
        fetched(poller(feed, url=url))
