"""A demand charge in a replay of one site, against bills that are worked out by hand."""

import re

import pytest

from fairobd.inputs.tariffs.calendar import month_at
from fairobd.times import format_time, parse_time, parse_zone
from tests.support.charges import EVENINGS, replayed, site
from tests.support.cli import refusal, run
from tests.support.fleets import write_config
from tests.support.statements import doubts, report
from tests.support.stores import Stored

BOTH = pytest.mark.parametrize("policy", ["proportional", "opt"])


def loads(hours, usual=1, **at):
    return [at.get(f"h{hour}", usual) for hour in range(hours)]


@pytest.mark.parametrize(
    ("zone", "day", "moment", "start", "end"),
    [
        ("UTC", 31, "2026-02-27T12:00Z", "2026-01-31T00", "2026-02-28T00"),
        ("UTC", 31, "2026-02-28T00:00Z", "2026-02-28T00", "2026-03-31T00"),
        ("UTC", 30, "2028-02-28T23:59Z", "2028-01-30T00", "2028-02-29T00"),
        ("America/Chicago", 1, "2026-04-01T04:59Z", "2026-03-01T06", "2026-04-01T05"),
        ("Asia/Kolkata", 15, "2026-01-14T18:29Z", "2025-12-14T18", "2026-01-14T18"),
        ("America/Havana", 8, "2026-03-09T00:00Z", "2026-03-08T05", "2026-04-08T04"),
    ],
)
def test_a_billing_month_follows_the_local_calendar(zone, day, moment, start, end):
    month = month_at(parse_zone(zone), day, parse_time(moment))
    assert (format_time(month.start)[:13], format_time(month.end)[:13]) == (start, end)


@BOTH
def test_each_month_bears_its_share_on_its_own_peak(tmp_path, policy):
    # In Chicago, February ends 30 hours in. March loses an hour to its change of the clocks.
    a = site("a", {"per_kw": 2}, timezone="America/Chicago", pue=1.5, idle_mw=1)
    figures = replayed(
        tmp_path, "2026-02-28T00:00Z", loads(48, h29=8, h30=4), site=[a], policy=policy
    )
    assert figures["demand"] == pytest.approx(2 * (13_000 * 30 / 672 + 7_000 * 18 / 743))
    assert figures["bill"] == pytest.approx(figures["electricity"] + figures["demand"] / 48)
    parts = (figures[key] for key in ("hitting", "switching", "fairness"))
    assert figures["total"] == pytest.approx(sum(parts) + figures["demand"] / 48)


@pytest.mark.parametrize(
    ("hour", "holidays", "peak"),
    [
        (15, [], 1),  # Friday, before the period.
        (16, [], 9),
        (20, [], 9),
        (21, [], 1),
        (24 + 17, [], 1),  # Saturday.
        (17, ["2026-07-03"], 1),
        (72 + 17, ["2026-07-03"], 9),  # Monday.
    ],
)
def test_only_a_peak_in_the_local_period_counts_and_a_holiday_is_a_sunday(
    tmp_path, hour, holidays, peak
):
    charge = {"per_kw": 31, "periods": EVENINGS}
    a = site("a", charge, timezone="America/New_York", holidays=holidays)
    figures = replayed(tmp_path, "2026-07-03T00:00-04:00", loads(96, **{f"h{hour}": 9}), site=[a])
    assert figures["demand"] == pytest.approx(4 * 1000 * peak)


@BOTH
@pytest.mark.parametrize(("interval", "peak"), [("5m", 13), ("15m", 5), ("1h", 2)])
def test_short_rounds_are_averaged_over_the_interval(tmp_path, interval, peak, policy):
    a = site("a", {"per_kw": 744, "interval": interval})
    surge, fleet = loads(24, h14=13), {"round": "5m"}
    figures = replayed(
        tmp_path, "2026-01-05T00:00Z", surge, step=300, site=[a], fleet=fleet, policy=policy
    )
    assert figures["demand"] == pytest.approx(2 * 1000 * peak)


@BOTH
def test_an_hour_of_indias_clock_spans_two_rounds(tmp_path, policy):
    a = site("a", {"per_kw": 744, "interval": "1h"}, timezone="Asia/Kolkata")
    figures = replayed(tmp_path, "2026-01-05T00:00Z", [2, 10, 4, 2], site=[a], policy=policy)
    assert figures["demand"] == pytest.approx(4 * 7000)


def test_a_surge_of_two_minutes_is_billed_as_its_intervals_mean(tmp_path):
    # The tracker provisions for a surge as soon as it has seen it, and for a minute after its end.
    a, tracking = site("a", {"per_kw": 744}), {"enabled": True, "window": "1s"}
    figures = replayed(
        tmp_path, "2026-01-05T00:00Z", loads(120, h80=16, h81=16), "--live",
        step=60, site=[a], tracking=tracking,
    )  # fmt: skip
    seconds_provisioned = 121
    assert figures["demand"] == pytest.approx(2 * 1000 * (1 + 15 * seconds_provisioned / 900))


@BOTH
@pytest.mark.parametrize(
    ("terms", "billed"),
    [
        ({}, [10, 2, 1]),
        ({"ratchet": 0.5}, [10, 5, 5]),
        ({"ratchet": 0.5, "ratchet_months": 1}, [10, 5, 1]),
        ({"ratchet": 0.9, "ratchet_season": "feb"}, [10, 2, 1.8]),
        ({"minimum_kw": 3000}, [10, 3, 3]),
        ({"peak_so_far_kw": 16_000, "ratchet": 0.25}, [16, 4, 4]),
        ({"minimum_kw": 3000, "periods": [{"months": "nov-feb"}]}, [10, 3, 0]),
    ],
)
def test_ratchets_minimums_and_the_peak_so_far(tmp_path, terms, billed, policy):
    a, days = site("a", {"per_kw": 1} | terms), [10, *[2] * 28, 1]
    figures = replayed(
        tmp_path, "2026-01-31T00:00Z", days, step=86400,
        site=[a], fleet={"round": "24h"}, policy=policy,
    )  # fmt: skip
    assert figures["demand"] == pytest.approx(1000 * (billed[0] / 31 + billed[1] + billed[2] / 31))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"timezone": None}, "site.a: a demand charge needs a timezone"),
        ({"billing_day": 32}, "site.a.billing_day"),
        ({"billing_day": True}, "site.a.billing_day: must be a number, not true"),
        ({"tax": 7}, "For 7%, write 0.07"),
        ({"seasons": "prorate"}, "'both' or 'prorated'"),
        ({"demand_charge": [{"per_kw": 1, "ratchet_months": True}]}, "not true"),
        ({"demand_charge": [{"per_kw": 1, "tiers": [{"up_to_kw": 9, "per_kw": 1}] * 2}]}, "rise"),
        ({"energy_charge": [{"per_kwh": 1, "tiers": [{"per_kwh": 2}]}]}, "needs up_to_kwh"),
        (
            {"energy_charge": [{"per_kwh": 1, "tiers": [{"up_to_kwh": 9, "per_kwh": 2}] * 2}]},
            "rise",
        ),
        ({"holidays": ["25.12.2026"]}, 'not a date like "2026-12-25"'),
        ({"demand_charge": [{"per_kw": 1, "interval": "7m"}]}, "must divide an hour"),
        ({"demand_charge": [{"per_kw": 1, "interval": "1s"}]}, "at least a minute"),
        ({"demand_charge": [{"per_kw": 1, "ratchet": 80}]}, "ratchet"),
        ({"demand_charge": [{"per_kw": -1}]}, "per_kw: must be a number"),
        ({"demand_charge": [{"per_kwh": 1}]}, "Did you mean 'per_kw'"),
        ({"demand_charge": [{"per_kw": 1, "periods": [{"months": "summer"}]}]}, "nov-mar"),
        ({"demand_charge": {"per_kw": 1}}, "[[site.demand_charge]]"),
    ],
)
def test_a_wrong_charge_is_refused_with_its_place(tmp_path, changes, words):
    a = {key: value for key, value in (site("a", {"per_kw": 1}) | changes).items() if value}
    assert words in refusal("check", "-c", write_config(tmp_path, site=[a]))


def test_a_pool_refuses_demand_charges(tmp_path):
    pool = {"site": [site("a", {"per_kw": 1})], "region": [{"name": "r"}], "cost": {"shortfall": 9}}
    assert "no other site to move load to" in refusal("check", "-c", write_config(tmp_path, **pool))


def test_check_lists_the_charges_and_doubts_one_that_bills_nothing(tmp_path):
    short = {"per_kw": 1, "interval": "1h", "periods": [{"start": "16:15", "end": "17:00"}]}
    a = site(
        "a", {"per_kw": 9, "periods": EVENINGS, "ratchet": 0.8}, short, holidays=["2020-01-01"]
    )
    done = run("check", "-c", write_config(tmp_path, site=[a], inputs={"clock": "wall"}))
    for words in ("1: mon-fri 16:00-21:00", "80% of the last 11", "inputs.lead", "was 2020-01-01"):
        assert words in done.stdout
    assert "Demand charge 2 of a bills nothing" in done.stderr


WINTER = {"per_kw": 12, "periods": [{"months": "oct-may"}]}
SUMMER = {"per_kw": 20, "periods": [{"months": "jun-sep"}]}


@BOTH
@pytest.mark.parametrize(
    ("keys", "days", "per_kw"),
    [
        ({"seasons": "prorated"}, 31, (12 * 17 + 20 * 14) / 31),
        ({"seasons": "prorated"}, 17, 12 * 17 / 31),
        ({"seasons": "both"}, 31, 32),
        ({}, 31, 32),
    ],
)
def test_a_month_in_two_seasons(tmp_path, keys, days, per_kw, policy):
    a, fleet = site("a", WINTER, SUMMER, billing_day=15, **keys), {"round": "24h"}
    figures = replayed(
        tmp_path, "2026-05-15T00:00Z", [1] * days, step=86400, site=[a], fleet=fleet, policy=policy
    )
    assert figures["demand"] == pytest.approx(1000 * per_kw)


@pytest.mark.parametrize(
    ("keys", "warns"),
    [({"billing_day": 15}, True), ({"billing_day": 15, "seasons": "both"}, False), ({}, False)],
)
def test_check_and_the_statement_warn_until_the_seasons_are_settled(tmp_path, keys, warns):
    a, start = site("a", WINTER, SUMMER, **keys), parse_time("2026-05-20T00:00Z")
    with Stored(tmp_path, start, site=[a]) as stored:
        stored.decide(start, 1, [10], [1], "a")
    assert ('seasons = "prorated"' in run("check", "-c", stored.path).stderr) == warns
    assert ("two_seasons" in doubts(report(stored))) == warns


@pytest.mark.parametrize(
    ("dates", "day", "counts"),
    [
        ("jun 15-sep 15", "2026-06-14", False),
        ("jun 15-sep 15", "2026-06-15", True),
        ("15 June to 15 Sept.", "2026-09-15", True),
        ("jun 15-sep 15", "2026-09-16", False),
        ("dec 20-jan 10", "2027-01-10", True),
        ("dec 20-jan 10", "2027-01-11", False),
        ("dec 1-feb 29, jul 4", "2028-02-29", True),
        ("dec 1-feb 29, jul 4", "2027-03-01", False),
    ],
)
def test_a_season_by_dates_has_both_its_days(tmp_path, dates, day, counts):
    period = {"dates": dates}
    a = site("a", {"per_kw": 1, "periods": [period]}, timezone="Asia/Tokyo")
    fee = {"kind": "tariff", "series": "price/a", "add": True, "value": 0}
    feed = [fee | {"periods": [period | {"value": 5}]}]
    figures = replayed(tmp_path, f"{day}T00:00+09:00", [1] * 24, site=[a], feed=feed)
    assert (figures["demand"] > 0, figures["electricity"]) == (counts, 15 if counts else 10)


@pytest.mark.parametrize(
    ("charge", "words"),
    [
        ({"ratchet_season": "jun-sep"}, "does nothing without a ratchet"),
        ({"ratchet": 1, "ratchet_season": "jul", "periods": [{"months": "jan"}]}, "never applies"),
        ({"minimum_kw": 20_001}, "minimum_kw = 20,001, which is above the 20,000 kW"),
        ({"peak_so_far_kw": 2e7}, "Check that it is in kW"),
    ],
)
def test_check_warns_of_terms_that_cannot_be_meant(tmp_path, charge, words):
    path = write_config(tmp_path, site=[site("a", {"per_kw": 1} | charge)])
    assert words in run("check", "-c", path).stderr


@pytest.mark.parametrize(
    ("charge", "asked"),
    [
        ({}, ["peak_so_far_kw"]),
        ({"ratchet": 0.8}, ["peak_so_far_kw", "minimum_kw"]),
        ({"ratchet": 0.8, "minimum_kw": 9, "peak_so_far_kw": 9}, []),
    ],
)
def test_check_asks_for_what_a_new_store_cannot_know(tmp_path, charge, asked):
    done = run("check", "-c", write_config(tmp_path, site=[site("a", {"per_kw": 1} | charge)]))
    assert re.findall(r"as (\w+_kw) in charge 1 of a", done.stdout) == asked
