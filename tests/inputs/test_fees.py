"""Tariff feeds: fees on top of a rate, holidays, and which of two tariffs counts."""

import json

import pytest

from tests.support.charges import replayed, site
from tests.support.cli import refusal, run
from tests.support.fleets import HOUR, T0, write_config
from tests.support.statements import CHEAPEST, decide, reading, report
from tests.support.stores import Stored

NIGHTS = [{"start": "01:00", "end": "02:30", "value": 50}]
FEE = {"kind": "tariff", "series": "price/a", "value": 5, "add": True, "timezone": "UTC"}
FEE["periods"] = NIGHTS


def test_a_fee_steers_and_is_billed_on_top_of_late_prices_and_downtime(tmp_path):
    with Stored(tmp_path, feed=[FEE], **CHEAPEST, inputs={"max_age": "48h"}) as stored:
        assert decide(stored, 0) == [20, 0]
        assert decide(stored, 1) == [0, 20]  # 20 + 50 is more than 60.
        assert decide(stored, 2) == [20, 0]  # 20 + 27.5 is not.
        stored.restart()
        stored.deliver(reading("price/a", 2, 30))
        assert report(stored)["bill"] == 20 * (25 + 60 + 57.5)

        stored.controller.pass_over_until(T0 + 27 * HOUR)
        decide(stored, 27)
        day_of_downtime = 24 * 30 + 22 * 5 + 50 + 27.5
        assert report(stored)["bill"] == pytest.approx(20 * (25 + 60 + 57.5 + day_of_downtime + 25))
        run("verify", "-c", stored.path)

        trace = tmp_path / "history.csv"
        run("history", "-c", stored.path, "--trace", trace)
        assert [line.split(",")[2] for line in trace.read_text().splitlines()[1:4]] == ["20.0"] * 3


def test_a_changed_fee_leaves_the_past_as_it_was_billed(tmp_path):
    with Stored(tmp_path, feed=[FEE], **CHEAPEST) as stored:
        decide(stored, 0)
        stored.restart(feed=[FEE | {"value": 9, "periods": []}], **CHEAPEST)
        decide(stored, 1)
        stored.deliver(reading("price/a", 0, 21))
        assert report(stored)["bill"] == 20 * (26 + 29)


def test_the_planner_knows_a_fee_ahead(tmp_path):
    with Stored(tmp_path, feed=[FEE], **CHEAPEST | {"policy": {"kind": "planner"}}) as stored:
        decide(stored, 0)
        ahead = stored.controller.last.inputs.foresight.values.array[:3, 1]
        assert ahead == pytest.approx([70, 47.5, 25])


@pytest.mark.parametrize("options", [(), ("--live",)])
def test_a_replay_adds_every_fee_to_the_column_in_its_own_unit(tmp_path, options):
    cents = {"kind": "constant", "series": "price/a", "value": 2, "unit": "c/kWh", "add": True}
    figures = replayed(
        tmp_path, "2026-01-05T00:00Z", [1, 1, 1], *options, site=[site()], feed=[FEE, cents]
    )
    assert figures["electricity"] == pytest.approx(10 + 20 + (5 + 50 + 27.5) / 3)


def priced_by_tariffs(folder, *feeds, day="2026-12-25", header="time,workload,health:a"):
    a = site(timezone="Europe/Berlin", holidays=["2026-12-25"])
    (folder / "t.csv").write_text(f"{header}\n{day}T12:00Z{',1' * header.count(',')}\n")
    fleet = write_config(folder, site=[a], feed=list(feeds))
    done = run("replay", "--json", "-c", fleet, "--trace", folder / "t.csv", "--policy", "robd")
    return json.loads(done.stdout)["policies"][0]["electricity"], done.stderr


WINTER = {"kind": "tariff", "series": "price/a", "value": 40}
WINTER["periods"] = [
    {"days": "mon-fri", "months": "nov-mar", "start": "13:00", "end": "14:00", "value": 90}
]


@pytest.mark.parametrize(
    ("day", "price"),
    [("2026-12-24", 90), ("2026-12-25", 40), ("2026-03-02", 90), ("2026-10-30", 40)],
)
def test_a_tariff_has_its_sites_zone_and_holidays_and_months_by_name(tmp_path, day, price):
    assert priced_by_tariffs(tmp_path, WINTER, day=day)[0] == price


def test_a_replay_takes_the_first_of_two_tariffs_and_says_when_a_column_wins(tmp_path):
    second = {"kind": "constant", "series": "price/a", "value": 7}
    assert priced_by_tariffs(tmp_path, WINTER, second)[0] == 40
    assert "only the first is used" in run("check", "-c", tmp_path / "fleet.toml").stderr
    price, said = priced_by_tariffs(tmp_path, WINTER, header="time,workload,health:a,price:a")
    assert price == 1
    assert "price:a: the column is used, and the tariff in the configuration is left out" in said


def test_check_prints_a_tariffs_week_and_warns_of_a_hidden_period(tmp_path):
    hidden = {"days": "tue", "months": [1], "start": "13:30", "end": "14:00", "value": 1}
    feed = WINTER | {"periods": [*WINTER["periods"], hidden], "timezone": "UTC"}
    done = run("check", "-c", write_config(tmp_path, feed=[feed]))
    lines = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert "nov-mar mon-fri 00:00-13:00 at 40, 13:00-14:00 at 90, 14:00-24:00 at 40" in lines
    assert {"nov-mar sat-sun 00:00-24:00 at 40", "apr-oct mon-sun 00:00-24:00 at 40"} < set(lines)
    assert "Period 2 of the tariff for price/a (tue 13:30-14:00 jan) never applies" in done.stderr


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"series": "workload"}, "add = true is for a price or a health rate"),
        ({"series": "usage/a"}, "add = true is for a price or a health rate"),
        ({"series": "health/a", "value": -1}, "negative, which only a price may be"),
        ({"unit": "furlongs"}, "a feed with add = true"),
    ],
)
def test_a_fee_that_cannot_be_added_is_refused(tmp_path, changes, words):
    assert words in refusal("check", "-c", write_config(tmp_path, feed=[FEE | changes]))
