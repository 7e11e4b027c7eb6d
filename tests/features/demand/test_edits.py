"""Edits of the settings, against bills that are worked out by hand. Rounds last six hours."""

import sqlite3

import pytest

from fairobd.store.writer import Cutoffs
from fairobd.times import parse_time
from tests.support.charges import site
from tests.support.cli import assert_verified
from tests.support.fleets import HOUR
from tests.support.statements import report
from tests.support.stores import Stored

WEEKDAYS = [{"days": "mon-fri"}]
EVENINGS = [{"days": "mon-fri", "start": "18:00", "end": "24:00"}]
AFTERNOONS = [{"days": "mon-fri", "start": "12:00", "end": "18:00"}]


class Fleet:
    """Site a carries all the load, in MW."""

    def __init__(self, folder, *charges, store=None, **keys):
        self.sections = {"fleet": {"round": "6h"}, "policy": {"kind": "proportional"}}
        self.sections |= {"store": store} if store else {}
        self.stored = Stored(
            folder, **self.sections, site=[site("a", *charges, capacity=50, **keys)]
        )

    def edit(self, *charges, others=(), **keys):
        sites = [site("a", *charges, capacity=50, timezone=keys.pop("timezone", "UTC"), **keys)]
        self.stored.writer.release(len(self.stored.decisions))
        self.stored.restart(**self.sections, site=[*sites, *others])

    def run(self, time, megawatts):
        """Decides the round at this time. The load then stays until the next call."""
        stored, start = self.stored, parse_time(f"{time}:00Z")
        stored.now, names = start, stored.config.sites
        stored.controller.pass_over_until(int(start))
        return stored.decide(start, megawatts, [0] * len(names), [1] * len(names), names)

    def spike(self, time, megawatts, then=10):
        self.run(time, megawatts)
        after = self.stored.now + 6 * HOUR
        self.stored.now, names = after, self.stored.config.sites
        self.stored.decide(after, then, [0] * len(names), [1] * len(names), names)

    def steered_by(self, time, megawatts=10, name="a"):
        return [
            (x["peak_kw"], x["billed_kw"])
            for x in self.run(time, megawatts)["sites"][name]["peaks"]
        ]

    def lines(self, key, *options):
        return [line[key] for line in report(self.stored, *options)["demand_charges"]]


@pytest.fixture
def fleet(tmp_path):
    made = []
    yield lambda *charges, **keys: made.append(Fleet(tmp_path, *charges, **keys)) or made[-1]
    for each in made:
        assert_verified(each.stored.path, len(each.stored.decisions))
        each.stored.close()


@pytest.mark.parametrize("kept", [[], ["2026-12-25"], ["2025-11-27", "2026-01-01"]])
def test_last_christmas_stays_a_holiday_when_it_leaves_the_list(fleet, kept):
    charge = {"per_kw": 30, "periods": EVENINGS, "ratchet": 0.8}
    f = fleet(charge, holidays=["2025-12-25", *kept])
    f.spike("2025-12-25T18", 50)
    f.run("2026-01-31T18", 10)
    f.edit(charge, holidays=kept)
    assert f.steered_by("2026-02-01T00", 5) == [(0, 8000)]
    f.run("2026-02-28T18", 5)
    assert f.lines("amount", "--from", "2026-02-01") == pytest.approx([30 * 8000])
    assert f.lines("peak_kw") == [10_000, 10_000, 5000]


def test_a_holiday_of_last_year_stays_one_even_in_the_open_billing_month(fleet):
    charge = {"per_kw": 10, "periods": WEEKDAYS}
    f = fleet(charge, holidays=["2025-12-25"], billing_day=20)
    f.spike("2025-12-25T12", 45)
    f.run("2026-01-02T00", 10)
    f.edit(charge, billing_day=20)
    assert f.steered_by("2026-01-02T06") == [(10_000, 10_000)]
    assert f.lines("peak_kw") == [10_000]


@pytest.mark.parametrize("kept", [[], ["2026-01-19"]])
def test_a_wrongly_listed_holiday_is_corrected_and_stays_so(store, fleet, kept):
    charge = {"per_kw": 10, "periods": WEEKDAYS}
    f = fleet(charge, holidays=["2026-01-06", *kept], store=store)
    f.run("2026-01-01T00", 20)
    f.spike("2026-01-06T12", 45, then=20)
    assert f.steered_by("2026-01-07T00") == [(20_000, 20_000)]
    f.edit(charge, holidays=kept)
    assert f.steered_by("2026-01-07T06") == [(45_000, 45_000)]
    f.run("2026-03-02T00", 10)
    assert f.lines("amount", "--to", "2026-02-01") == pytest.approx([450_000])


def test_a_holiday_that_is_removed_during_downtime_sets_no_floor_after_the_months_end(fleet):
    charge = {"per_kw": 10, "periods": WEEKDAYS, "ratchet": 1}
    f = fleet(charge, holidays=["2026-01-06"])
    f.spike("2026-01-06T12", 45)
    f.run("2026-01-30T00", 10)
    f.edit(charge)
    assert f.steered_by("2026-02-02T00", 5)[0][1] <= 10_000
    assert f.steered_by("2026-02-02T06", 5) == [(5000, 10_000)]
    assert f.lines("billed_kw") == [10_000, 10_000]


def test_after_a_charges_hours_move_its_floor_comes_from_the_peaks_that_were_billed(fleet):
    charge = {"per_kw": 30, "periods": EVENINGS, "ratchet": 0.8}
    f = fleet({"per_kw": 1}, charge)
    f.spike("2026-01-06T12", 50)
    f.spike("2026-01-07T18", 20)
    f.run("2026-01-31T18", 10)
    f.edit(charge | {"periods": AFTERNOONS}, {"per_kw": 1})
    assert f.steered_by("2026-02-01T00", 5) == [(0, 16_000), (0, 0)]
    f.run("2026-02-28T18", 5)
    assert f.lines("amount", "--from", "2026-02-01") == pytest.approx([30 * 16_000, 5000])


@pytest.mark.parametrize("billing_day", [None, 10, 18])
def test_a_line_ends_with_its_charge_or_its_billing_day(fleet, billing_day):
    f = fleet({"per_kw": 10, "ratchet": 1})
    f.run("2026-02-01T00", 20)
    f.run("2026-02-14T18", 20)
    charges = [{"per_kw": 10, "ratchet": 1}] if billing_day else []
    f.edit(*charges, billing_day=billing_day or 1)
    f.run("2026-02-15T00", 10)
    f.spike("2026-02-20T00", 50)
    (first,) = (x for x in report(f.stored)["demand_charges"] if x["from"][:10] == "2026-02-01")
    assert first["amount"] == pytest.approx(10 * 20_000 * 14 / 28)


def test_a_new_billing_day_keeps_the_ratchet(fleet):
    charge = {"per_kw": 10, "ratchet": 0.5}
    f = fleet(charge)
    f.spike("2026-01-06T00", 40)
    f.run("2026-02-09T18", 10)
    f.edit(charge, billing_day=16)
    assert f.steered_by("2026-02-10T00") == [(0, 20_000)]
    assert f.lines("billed_kw") == [40_000, 20_000, 20_000]


def test_a_charge_that_is_added_sees_no_earlier_peak_and_takes_none_from_its_twin(fleet):
    f = fleet({"per_kw": 10, "ratchet": 0.5})
    f.spike("2026-01-06T00", 40)
    f.spike("2026-02-02T00", 15)
    f.edit({"per_kw": 3, "ratchet": 0.9}, {"per_kw": 10, "ratchet": 0.5})
    assert f.steered_by("2026-02-02T12") == [(0, 0), (15_000, 20_000)]
    assert f.lines("billed_kw") == [40_000, 20_000, 10_000]


def test_a_new_sites_peak_so_far_belongs_to_the_month_in_which_it_was_added(fleet):
    f = fleet({"per_kw": 1})
    f.run("2026-01-05T00", 10)
    f.run("2026-02-14T18", 10)
    added = site("b", {"per_kw": 10, "peak_so_far_kw": 30_000}, capacity=50)
    f.edit({"per_kw": 1}, others=[added])
    assert f.steered_by("2026-02-15T00", name="b") == [(30_000, 30_000)]
    f.run("2026-02-28T12", 10)
    # It is away for the last round of February, and its old figure is no news when it returns.
    f.edit({"per_kw": 1})
    f.run("2026-02-28T18", 10)
    f.edit({"per_kw": 1}, others=[added])
    assert f.steered_by("2026-03-01T00", name="b") == [(0, 0)]
    lines = [x for x in report(f.stored)["demand_charges"] if x["site"] == "b"]
    assert [(x["from"][:7], x["peak_kw"]) for x in lines] == [
        ("2026-02", 30_000),
        ("2026-03", 5000),
    ]


def test_a_peak_so_far_outlasts_its_removal_and_retention(fleet):
    f = fleet({"per_kw": 1, "ratchet": 0.5, "peak_so_far_kw": 40_000})
    f.run("2026-01-05T00", 10)
    f.run("2026-02-02T00", 10)
    f.edit({"per_kw": 1, "ratchet": 0.5})
    assert f.steered_by("2026-02-02T06") == [(10_000, 20_000)]
    now = f.stored.now
    f.stored.deliver(cutoffs=Cutoffs(now, now, decisions=None))
    assert f.lines("billed_kw") == [40_000, 20_000, 20_000]


@pytest.mark.parametrize("zone", ["America/Chicago", "Europe/Berlin"])
@pytest.mark.parametrize(("day", "floor"), [("09-20", 36_000), ("10-05", 9000)])
def test_the_peaks_own_date_decides_whether_it_is_in_the_ratchets_season(fleet, zone, day, floor):
    charge = {"per_kw": 10, "ratchet": 0.9, "ratchet_season": "jun-sep"}
    f = fleet(charge, timezone=zone, billing_day=16)
    f.run("2026-09-17T12", 10)
    f.spike(f"2026-{day}T12", 40)
    f.run("2026-10-10T00", 1)
    f.run("2026-10-20T00", 1)
    assert f.steered_by("2026-10-20T06", 1) == [(1000, floor)]
    assert f.lines("billed_kw") == [40_000, floor]


def test_a_store_that_does_not_list_its_edits_is_read_alike(fleet):
    charge = {"per_kw": 10, "periods": WEEKDAYS}
    f = fleet(charge, holidays=["2026-01-06"])
    f.spike("2026-01-06T12", 45)
    f.run("2026-02-02T00", 10)
    f.edit(charge | {"peak_so_far_kw": 30_000})
    f.run("2026-02-02T06", 10)
    with sqlite3.connect(f.stored.config.store.file) as store:
        store.execute("UPDATE ledger_agenda SET body = json_remove(body, '$.site_edits')")
    assert f.lines("peak_kw") == [10_000, 30_000, 30_000]


@pytest.mark.parametrize(
    ("period", "keys"),
    [({"months": "jan-apr"}, {}), ({"dates": "jan 1-mar 31"}, {}), ({}, {"timezone": "Etc/UTC"})],
)
def test_an_edit_that_changes_none_of_the_months_intervals_keeps_its_peak(fleet, period, keys):
    f = fleet({"per_kw": 10, "periods": [{"days": "mon-fri", "months": "jan-mar"}]})
    f.run("2026-01-01T00", 10)
    f.spike("2026-01-06T12", 50)
    f.run("2026-01-15T18", 10)
    f.edit({"per_kw": 10, "periods": [{"days": "mon-fri"} | period]}, **keys)
    assert f.steered_by("2026-01-16T00") == [(50_000, 50_000)]
    f.run("2026-01-31T18", 10)
    assert sum(f.lines("amount")) == pytest.approx(500_000)


def test_a_charge_whose_rate_and_hours_change_is_known_by_its_ratchet(fleet):
    f = fleet({"per_kw": 20, "ratchet": 0.8, "periods": EVENINGS})
    f.spike("2026-01-06T18", 50)
    f.run("2026-01-31T18", 10)
    f.edit({"per_kw": 2}, {"per_kw": 22, "ratchet": 0.8, "periods": AFTERNOONS})
    assert f.steered_by("2026-02-01T00") == [(0, 0), (0, 40_000)]


@pytest.mark.parametrize(("is_one_edit", "floor"), [(True, 0.5 * 40_000), (False, 0)])
def test_a_charge_that_replaces_another_takes_its_peaks_only_in_one_edit(fleet, is_one_edit, floor):
    f = fleet({"per_kw": 30, "periods": EVENINGS, "ratchet": 0.8})
    f.spike("2026-01-07T18", 40)
    if not is_one_edit:
        f.edit()
    f.run("2026-01-31T18", 10)
    f.edit({"per_kw": 7, "periods": AFTERNOONS, "ratchet": 0.5})
    assert f.steered_by("2026-02-01T00", 5) == [(0, floor)]
    f.run("2026-02-28T18", 5)
    assert f.lines("amount", "--from", "2026-02-01") == pytest.approx([7 * max(floor, 5000)])


def test_an_earlier_billing_day_keeps_the_ratchet_of_the_month_that_it_cuts_short(fleet):
    charge = {"per_kw": 10, "ratchet": 0.8}
    f = fleet(charge, billing_day=16)
    f.spike("2026-02-17T00", 50)
    f.run("2026-02-19T18", 10)
    f.edit(charge)
    assert f.steered_by("2026-02-20T00") == [(0, 40_000)]
    assert f.lines("billed_kw") == [50_000, 40_000]


def test_a_new_demand_charge_leaves_the_months_tiers_alone(fleet):
    tiers = [{"per_kwh": 0.03, "tiers": [{"up_to_kwh_per_kw": 200, "per_kwh": 0.1}]}]
    f = fleet(energy_charge=tiers, timezone="UTC")
    f.run("2026-01-01T00", 10)
    f.spike("2026-01-06T00", 30)
    f.run("2026-01-15T18", 10)
    f.edit({"per_kw": 1}, energy_charge=tiers)
    f.run("2026-01-16T00", 10)
    f.run("2026-01-31T18", 10)
    assert report(f.stored)["tiers"] == pytest.approx(6000 * 100 + 1560 * 30)
