import json

import pytest

from fairobd.times import format_time
from tests.support.cli import refusal, run
from tests.support.fleets import HEALTH, HOUR, PRICES, T0, TWO_COMMUNITIES, allocations, sites
from tests.support.stores import Stored

PUE = (1.2, 1.1, 1.3)


def bill(load, rates=PRICES):
    return sum(x * pue * rate for x, pue, rate in zip(load, PUE, rates, strict=True))


def report(stored, *span):
    return json.loads(run("report", "-c", stored.path, "--json", *span).stdout)


def kept(stored):
    return json.loads(run("status", "-c", stored.path, "--json").stdout)["account"]


def test_spans_add_up_and_the_daemon_keeps_the_same_sums_across_restarts(tmp_path):
    with Stored(tmp_path, fleet={"episode": "4h", "currency": "EUR"}, **TWO_COMMUNITIES) as stored:
        for hour in range(7):
            stored.decide(T0 + hour * HOUR)
            stored.restart()
    loads, middle = list(map(allocations, stored.decisions)), format_time(T0 + 4 * HOUR)
    whole, early, late = (report(stored, *s) for s in ([], ["--to", middle], ["--from", middle]))
    assert whole["bill"] == pytest.approx(sum(map(bill, loads)))
    assert whole["baseline"]["bill"] == pytest.approx(7 * bill([0.5] * 3))
    assert sum(whole["burden"].values()) == pytest.approx(sum(bill(x, HEALTH) for x in loads))
    assert whole["baseline"]["burden"]["valley"] == pytest.approx(3.5 * (72 + 16.5 / 4))
    assert (early["rounds"], early["bill"] + late["bill"]) == (4, pytest.approx(whole["bill"]))
    assert (kept(stored)["from"], kept(stored)["bill"]) == (middle, pytest.approx(late["bill"]))
    assert "EUR instead of" in run("status", "-c", stored.path).stdout
    assert "no rounds before" in report(stored, "--from", "2026-01-01")["notes"][0]
    assert "No stored round" in refusal("report", "-c", stored.path, "--from", "2027-01-01")


def test_revisions_downtime_and_late_meters_count_for_the_time_that_they_concern(tmp_path):
    with Stored(tmp_path, inputs={"clock": "wall"}, tracking={"enabled": True}) as stored:
        first = allocations(stored.decide(T0))
        stored.now += HOUR / 4
        drained = allocations(
            stored.deliver(("override", {"id": "1", "site": "a", "action": "drain"}))
        )
        stored.now = T0 + 3 * HOUR
        stored.deliver(("usage/b", {"time": T0, "value": 2}))
        stored.decide(stored.now)
        stored.deliver(("override", {"id": "2", "site": "a", "action": "drain"}))
    whole, one = report(stored), report(stored, "--to", format_time(T0 + HOUR))
    mean = [x / 4 + 3 * y / 4 for x, y in zip(first, drained, strict=True)]
    added = PRICES[1] * (2 - PUE[1] * mean[1])
    assert (one["bill"], one["meters_added"]) == pytest.approx((bill(mean) + added, added))
    assert one["baseline"]["bill"] == pytest.approx(bill([0.125, 0.6875, 0.6875]) + added)
    assert one["energy_mwh"] == pytest.approx({"metered": 2, "estimated": bill(mean, (1, 0, 1))})
    assert whole["hours"] == {"overrides": 3.75, "stand_ins": 0, "downtime": 2}
    assert (whole["rounds"], kept(stored)["bill"]) == (4, pytest.approx(whole["bill"]))
    assert kept(stored)["baseline"]["bill"] == pytest.approx(whole["baseline"]["bill"])


def test_a_removed_site_stays_in_the_statement_and_the_trace_and_names_stay_text(tmp_path):
    names, page, trace = ("<b>x", "b", "c"), tmp_path / "statement.html", tmp_path / "trace.csv"
    with Stored(tmp_path, site=sites(a={"name": names[0]})) as stored:
        stored.decide(T0, names=names)
        stored.restart(site=sites()[1:])
        stored.decide(T0 + HOUR, 1, PRICES[1:], HEALTH[1:], names="bc")
    assert report(stored, "--html", page)["burden"]["<b>x"] > 0
    assert ("&lt;b&gt;x" in page.read_text(), "<b>" in page.read_text()) == (True, False)
    run("history", "-c", stored.path, "--trace", trace)
    assert "price:<b>x" in trace.read_text()
