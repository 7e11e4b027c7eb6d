"""The statement's demand charges, against bills that are worked out by hand."""

import csv

import pytest

from fairobd.store.writer import Cutoffs
from fairobd.times import format_time
from tests.support.charges import site
from tests.support.cli import run
from tests.support.fleets import HOUR, T0
from tests.support.statements import CHEAPEST, decide, doubts, reading, report
from tests.support.stores import Stored

# January has 744 hours, so an hour of it costs 1 for each kW of the peak.
CHARGE = {"per_kw": 744}
SPLIT = CHEAPEST | {"policy": {"kind": "proportional"}, "site": [site("a", CHARGE), site("b")]}


def quarters(hour, *values, **more):
    each = [
        {"time": T0 + hour * HOUR + 900 * n, "value": v, "duration": 900}
        for n, v in enumerate(values)
    ]
    return "usage/a", [one | more for one in each]


def peak_of(stored, *options):
    (line,) = report(stored, *options)["demand_charges"]
    return line["peak_kw"], line["peak_time"], line["metered"]


def peak_for_steering(stored, hour):
    decide(stored, hour)
    return stored.decisions[-1]["sites"]["a"]["peaks"][0]["peak_kw"]


def test_the_fleet_and_the_baseline_each_pay_for_their_own_peak(tmp_path):
    already_set = CHARGE | {"peak_so_far_kw": 12_000}
    with Stored(tmp_path, **CHEAPEST | {"site": [site("a", already_set), site("b")]}) as stored:
        assert decide(stored, 0) == [12, 8]
        assert decide(stored, 1, 36) == [16, 20]  # The workload is served, whatever it costs.
        statement = report(stored, "--csv", tmp_path / "ledger.csv")
    assert (statement["demand"], statement["baseline"]["demand"]) == pytest.approx((32_000, 36_000))
    assert statement["bill"] == pytest.approx(28 * 20 + 28 * 60 + 32_000)
    assert statement["saving"] == pytest.approx(4000)
    (line,) = statement["demand_charges"]
    assert (line["from"], line["to"]) == ("2026-01-01T00:00:00Z", "2026-02-01T00:00:00Z")
    assert (line["peak_time"], line["baseline"]["peak_kw"]) == ("2026-01-05T01:00:00Z", 18_000)
    with (tmp_path / "ledger.csv").open() as file:
        rows = list(csv.DictReader(file))
    for column, total in (("bill", statement["bill"]), ("baseline_demand", 36_000)):
        assert sum(float(row[column]) for row in rows) == pytest.approx(total)


def test_a_meter_sets_the_peak_and_a_correction_lowers_it(tmp_path, store):
    with Stored(tmp_path, store=store, **SPLIT) as stored:
        assert peak_for_steering(stored, 0) == 0
        stored.deliver(quarters(0, 9, 9, 14, 8))
        assert peak_of(stored) == (14_000, "2026-01-05T00:30:00Z", True)
        assert peak_for_steering(stored, 1) == 14_000

        stored.writer.release(2)
        stored.restart()
        assert peak_for_steering(stored, 2) == 14_000
        stored.deliver(quarters(0, 9, 9, 9, 8, issued=T0 + 3 * HOUR))
        assert peak_of(stored) == (10_000, "2026-01-05T01:00:00Z", False)
        assert peak_for_steering(stored, 3) == 10_000
        run("verify", "-c", stored.path)


def test_a_meter_in_doubt_sets_no_peak(tmp_path):
    with Stored(tmp_path, **SPLIT) as stored:
        decide(stored, 0)
        stored.deliver(reading("usage/a", 0, 0.4, duration=HOUR))
        assert peak_of(stored) == (10_000, "2026-01-05T00:00:00Z", False)
        assert "meter_in_doubt" in doubts(report(stored))


def test_a_days_total_hides_the_peak_and_the_statement_says_so(tmp_path):
    with Stored(tmp_path, **SPLIT) as stored:
        for hour, workload in enumerate([10, 30, 20]):
            decide(stored, hour, workload)
        assert "flattened_peaks" not in doubts(report(stored))
        stored.deliver(reading("usage/a", 0, 10, duration=3 * HOUR))
        statement = report(stored)
    assert statement["demand"] == pytest.approx(30_000)
    (doubt,) = (each for each in statement["doubts"] if each["kind"] == "flattened_peaks")
    assert "$15,000 more" in doubt["message"]


def test_a_revision_counts_for_the_part_of_the_interval_that_it_held(tmp_path):
    with Stored(tmp_path, **SPLIT, inputs={"clock": "wall"}) as stored:
        decide(stored, 0)
        stored.now = T0 + 1000
        stored.deliver(("override", {"id": "1", "site": "b", "action": "drain"}))
        stored.now = T0 + 1180
        stored.deliver(("override", {"id": "2", "site": "b", "action": "clear"}))
        assert peak_of(stored) == (pytest.approx(12_000), "2026-01-05T00:15:00Z", False)
        assert peak_for_steering(stored, 1) == pytest.approx(12_000)


def test_a_shadow_steers_by_its_own_peaks_and_the_meter_sets_the_baselines(tmp_path):
    with Stored(tmp_path, **SPLIT, mqtt={"shadow": True}) as stored:
        decide(stored, 0)
        stored.deliver(quarters(0, 9, 9, 14, 8))
        (line,) = report(stored)["demand_charges"]
        assert (line["peak_kw"], line["baseline"]["peak_kw"]) == (10_000, 14_000)
        assert peak_for_steering(stored, 1) == 10_000


def test_a_charge_that_a_reload_adds_sees_peaks_from_then_on_and_a_new_rate_has_its_own_line(
    tmp_path,
):
    with Stored(tmp_path, **SPLIT | {"site": [site("a"), site("b")]}) as stored:
        decide(stored, 0, 30)
        stored.restart(**SPLIT)
        assert peak_for_steering(stored, 1) == 0
        stored.restart(**SPLIT | {"site": [site("a", {"per_kw": 1488}), site("b")]})
        decide(stored, 2)
        amounts = [line["amount"] for line in report(stored)["demand_charges"]]
        assert amounts == pytest.approx([10_000, 20_000])
        run("verify", "-c", stored.path)


def test_a_ratchet_reaches_back_beyond_the_span_and_retention_keeps_its_rows(tmp_path):
    ratchet = [site("a", {"per_kw": 672, "ratchet": 0.5}), site("b")]
    february = (31 - 4) * 24 + 100
    with Stored(tmp_path, **SPLIT | {"site": ratchet}) as stored:
        decide(stored, 0, 36)
        decide(stored, 1, 4)
        stored.controller.pass_over_until(T0 + february * HOUR)
        decide(stored, february, 4)
        now = stored.now
        stored.deliver(cutoffs=Cutoffs(now, now, decisions=now))
        stored.restart()
        decide(stored, february + 1, 4)
        (peaks,) = stored.decisions[-1]["sites"]["a"]["peaks"]
        assert (peaks["peak_kw"], peaks["billed_kw"]) == (2000, 9000)
        statement = report(stored, "--from", format_time(now))
    (line,) = statement["demand_charges"]
    assert (line["peak_kw"], line["billed_kw"], line["basis"]) == (2000, 9000, "ratchet")
    assert statement["demand"] == pytest.approx(2 * 9000)
    assert any("looks back to before the first round" in note for note in statement["notes"])


def test_a_ratchet_whose_rounds_were_deleted_is_a_doubt(tmp_path):
    ratchet = [site("a", {"per_kw": 1, "ratchet": 0.5, "ratchet_months": 1}), site("b")]
    with Stored(tmp_path, **SPLIT | {"site": ratchet}, fleet={"round": "24h"}) as stored:
        for day in (0, 26, 27, 54, 55, 70):  # The ends of January and February, and March.
            stored.controller.pass_over_until(T0 + 24 * day * HOUR)
            decide(stored, 24 * day)
        assert "lost_peaks" not in doubts(report(stored))
        stored.deliver(cutoffs=Cutoffs(stored.now, stored.now, decisions=stored.now))
        assert "lost_peaks" in doubts(report(stored))
        assert "lost_peaks" not in doubts(report(stored, "--from", "2026-03-01"))


def test_a_holiday_that_is_listed_late_corrects_its_day(tmp_path):
    def with_holidays(*days):
        a = site("a", CHARGE | {"periods": [{"days": "mon-fri"}]}, holidays=list(days))
        return SPLIT | {"site": [a, site("b")], "fleet": {"round": "24h"}}

    with Stored(tmp_path, **with_holidays("2026-01-05")) as stored:
        for day, workload in enumerate([38, 36, 20]):
            decide(stored, 24 * day, workload)
        assert peak_of(stored)[0] == 18_000
        stored.restart(**with_holidays("2026-01-05", "2026-01-06"))
        decide(stored, 72)
        assert peak_of(stored, "--to", "2026-01-08")[0] == 10_000


@pytest.mark.slow
def test_the_terminal_and_the_page_show_each_line_in_local_time(tmp_path, page):
    sites = [site("a", CHARGE, timezone="America/Chicago"), site("b")]
    with Stored(tmp_path, **SPLIT | {"site": sites}) as stored:
        decide(stored, 0)
        printed = run("report", "-c", stored.path, "--html", tmp_path / "statement.html").stdout
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto((tmp_path / "statement.html").as_uri())
    for shown in (printed, page.inner_text("#demand")):
        for words in ("2026-01-01 to 2026-01-31", "2026-01-04 18:00 CST, estimated", "$10,000"):
            assert words in shown
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
