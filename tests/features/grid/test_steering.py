"""Steering by the chance of a peak, on synthetic summers."""

import json
from dataclasses import replace

import numpy as np
import pytest

from fairobd.features.grid.rule import GridPeak
from fairobd.features.grid.steer.watcher import GridWatcher
from fairobd.inputs.curves import Curves
from fairobd.inputs.series import Reading
from fairobd.views.explanation import explain
from fairobd_sim.backtest.live import live_decisions_on
from fairobd_sim.backtest.online import decisions_on
from fairobd_sim.backtest.replay import Method, replay
from tests.support.charges import site
from tests.support.cli import assert_verified, run
from tests.support.fleets import HOUR, config, public
from tests.support.grids import DAY, JUNE, grid_load, rule, summer
from tests.support.statements import kinds_of_concern, reasons, report
from tests.support.stores import Stored

FLEET = {
    "site": [site("a", capacity=40), site("b", capacity=60), site("c", capacity=60)],
    "cost": {"imbalance": 0.2, "switching": 4.6},
    "grid_peak": [rule()],
}
HOT_DAY = JUNE + 25 * DAY
PEAK = HOT_DAY + 16 * HOUR
TIMES = np.arange(JUNE - 10.0 * DAY, HOT_DAY + 2 * DAY, HOUR)
# Every day peaks at 16:00. The days differ by a few percent, and one is a tenth above the rest.
LOADS = 60_000 * np.exp(
    0.2 * np.cos(2 * np.pi * ((TIMES - PEAK) / DAY))
    + 0.02 * np.sin((TIMES - PEAK) / DAY)
    + 0.1 * np.exp(-(((TIMES - PEAK) / (12 * HOUR)) ** 2))
)


def outlook_at(start, loads=LOADS, forecast=(), length=HOUR, **changes):
    curves = Curves(["grid/g"], {})
    known = [Reading(t, x) for t, x in zip(TIMES, loads, strict=True) if t < start and x == x]
    curves.add("grid/g", [*known, *forecast], start)
    return GridWatcher(GridPeak(**rule(**changes)), length).outlook(start, curves)


def test_the_chance_gathers_at_the_top_of_an_unusual_day():
    hot = outlook_at(PEAK - 3 * HOUR)
    assert (np.argmax(hot.chances), hot.trouble) == (3, None)
    assert 0.9 < sum(hot.chances[:11]) <= 1.0001
    assert hot.load_mw == pytest.approx(LOADS[TIMES == PEAK - 4 * HOUR][0])
    assert hot.to_beat_mw == pytest.approx(LOADS[(TIMES >= JUNE) & (TIMES < HOT_DAY)].max())
    assert outlook_at(PEAK + 3 * HOUR).chances[0] < 0.001
    assert outlook_at(PEAK + DAY).chances[0] < 0.001  # The hot day cannot be beaten any more.
    assert not any(outlook_at(PEAK, holidays=["2026-06-26", "2026-06-27"]).chances)


def changed(since, until, factor):
    return LOADS * np.where((since <= TIMES) & (until > TIMES), factor, 1)


@pytest.mark.parametrize(
    ("loads", "words", "least"),
    [
        (changed(0, HOT_DAY - 2 * DAY, np.nan), "less than a week", 0.1),
        (changed(PEAK - 6 * HOUR, PEAK, np.nan), "since 2026-06-26 10:00 UTC", 0.1),
        (changed(PEAK - 2 * DAY, PEAK, np.nan), "since 2026-06-24 16:00 UTC", 0.01),
        (np.interp(np.minimum(TIMES, PEAK - 7 * HOUR), TIMES, LOADS), "has not changed since", 0.1),
        (LOADS * np.nan, "no reading of its load has come", 0.003),
        (changed(PEAK - HOUR, PEAK, 0), "0 MW at 2026-06-26 15:00 UTC cannot be true", 0.3),
        (changed(PEAK - HOUR, PEAK, 0.6), "cannot be true", 0.3),
        (changed(PEAK - 3 * HOUR, PEAK, 0.5), "cannot be true", 0.003),
        (LOADS * 0 + 1000, "", 0.003),
        (changed(PEAK - 4 * HOUR, PEAK - 3 * HOUR, 1.3), "cannot be true", 0.3),
        (changed(PEAK - 3 * HOUR, PEAK, 1000), "cannot be true", 0.3),
        # An earlier day's wild reading must not set a level that no day can beat.
        (changed(PEAK - 5 * DAY, PEAK - 5 * DAY + HOUR, 1.3), "", 0.3),
        (changed(PEAK - 5 * DAY - HOUR, PEAK - 5 * DAY + 2 * HOUR, 2), "", 0.3),
        (changed(PEAK - 5 * DAY, PEAK - 4 * DAY, 1.5), "", 0.3),
    ],
)
def test_bad_readings_leave_it_careful_and_it_says_so(loads, words, least):
    outlook = outlook_at(PEAK, loads)
    assert outlook.chances[0] > least
    assert words in outlook.trouble if words else outlook.trouble is None


@pytest.mark.parametrize("hours_late", [0, 24])
def test_a_long_round_has_the_chance_of_the_grids_next_day(hours_late):
    """The round begins at 09:00 in Tokyo, where this load peaks at 01:00."""
    loads = changed(HOT_DAY - hours_late * HOUR, PEAK, np.nan)
    outlook = outlook_at(HOT_DAY, loads, length=DAY, timezone="Asia/Tokyo")
    assert outlook.chance_in(HOT_DAY, DAY) > 0.02


def test_far_from_its_season_a_dead_feed_is_no_concern():
    assert outlook_at(PEAK, LOADS * np.nan, months="dec-feb").trouble is None


def test_a_forecast_gives_a_days_notice_unless_it_is_absurd():
    def chance_tomorrow(factor):
        start = PEAK - DAY - 3 * HOUR
        coming = [Reading(t, factor * x) for t, x in zip(TIMES, LOADS, strict=True) if t > start]
        outlook = outlook_at(start, forecast=coming if factor else ())
        return sum(outlook.chances[11:]), outlook.trouble

    unaided, _ = chance_tomorrow(0)
    assert unaided < 0.3 < 0.7 < chance_tomorrow(1)[0]
    assert chance_tomorrow(0.001) == (unaided, "its forecast is far from its load, and is left out")


def test_over_many_summers_the_chances_are_about_right():
    """A month has one peak, so its hours' chances should add up to about one."""
    sums, at_the_peaks = [], []
    for seed in range(6):
        times = np.arange(JUNE - 30.0 * DAY, JUNE + 30 * DAY, HOUR)
        loads, curves = grid_load(times, seed), Curves(["grid/g"], {})
        curves.add("grid/g", list(map(Reading, times, loads)), times[-1])
        watcher, in_june = GridWatcher(GridPeak(**rule())), times >= JUNE
        chances = [watcher.outlook(int(time), curves).chances[0] for time in times[in_june]]
        sums.append(sum(chances))
        at_the_peaks.append(chances[loads[in_june].argmax()])
    assert 0.7 < np.mean(sums) < 2
    assert min(at_the_peaks) > 0.02


def hot_trace(settings, days=2):
    """It ends with the hot day. The grid's earlier days are known, as they are to a window."""
    trace = summer(settings, first_day=-10, days=37)
    trace.values[:, -1] = np.interp(trace.times, TIMES, LOADS)
    trace.values[:, trace.series.index("price/a")] = 10
    return trace.between(HOT_DAY - (days - 1) * DAY, HOT_DAY + DAY)


@pytest.mark.parametrize("drive", [decisions_on, live_decisions_on])
@pytest.mark.parametrize("sections", [{}, {"fleet": {"round": "15m"}}, {"inputs": {"lead": "10m"}}])
def test_no_decision_depends_on_the_grids_load_in_its_own_round_or_later(drive, sections):
    settings = config(**FLEET | sections).settings
    trace = hot_trace(settings, days=1)

    def decided(values):
        whole = replace(trace.whole, values=values)
        decisions = drive(whole.between(HOT_DAY, PEAK + 3 * HOUR), settings)
        return {each.time: (each.inputs.features, each.allocation.tolist()) for each in decisions}

    true, other = decided(trace.whole.values), trace.whole.values.copy()
    other[trace.whole.times >= PEAK - 2 * HOUR, -1] *= 0.95
    differing = [time for time, decision in decided(other).items() if decision != true[time]]
    assert PEAK - 2 * HOUR < min(differing) <= PEAK


ORIGINS = {"origin": [{"name": "o", "latency": {"a": 1, "b": 2, "c": 3}}]}
RAMP = {"site": [FLEET["site"][0] | {"ramp": 8}, *FLEET["site"][1:]]}
POOL = {"site": FLEET["site"][:1], "region": [{"name": "r", "weight": 30}]}


@pytest.mark.parametrize(
    ("policy", "sections"),
    [
        ("fairobd", {}),
        ("opt", {}),
        ("planner", {}),
        ("fairobd", RAMP),
        ("planner", RAMP),
        ("fairobd", ORIGINS),
        ("fairobd", {"promise": {"leeway": "3d"}}),
        ("fairobd", {"fleet": {"round": "15m"}, "grid_peak": [rule(interval="15m")]}),
        ("fairobd", {"fleet": {"round": "2h"}}),
        ("fairobd", POOL | {"cost": FLEET["cost"] | {"shortfall": 300}}),
    ],
)
def test_the_cheapest_site_is_idle_in_the_peak_and_busy_at_night(policy, sections):
    settings = config(**FLEET | sections).settings
    trace = hot_trace(settings)
    trace.values[:, 0] = 30 if settings.region else 100
    ours, baseline = replay(settings, trace, [policy, "proportional"], Method())
    (run_of_ours,) = ours.runs
    assert baseline.parts["grid"] > 0
    assert ours.parts["grid"] < 1e-3 * baseline.parts["grid"]
    assert run_of_ours.allocation[run_of_ours.course.times == HOT_DAY + 4 * HOUR, 0] > 5
    if sections is RAMP:
        assert np.abs(np.diff(run_of_ours.allocation[1:, 0])).max() < 8.001


def test_the_ceilings_leave_room_for_the_load_that_must_leave():
    """Room at b costs $8,000 a MW. No single hour's chance pays for it, but the month's does."""
    sites = [site("a", capacity=40), site("b", {"per_kw": 8}, capacity=60)]

    def ceiling(per_kw_year):
        rules = [rule(per_kw_year={"a": per_kw_year})]
        settings = config(**FLEET | {"site": sites, "grid_peak": rules}).settings
        trace = summer(settings, first_day=0, days=3)
        trace.values[:, :-1] = [40, 50, 50, 20, 20]
        *_, last = decisions_on(trace, settings)
        return last.inputs.features["demand"].ceilings.loads[0]

    assert ceiling(0) < 25
    assert ceiling(60) > 35


def deliver_load(stored, until):
    known = until > TIMES
    readings = [{"time": t, "value": x} for t, x in zip(TIMES[known], LOADS[known], strict=True)]
    stored.deliver(("grid/g", readings))


def decide(stored, time):
    stored.now = time
    return stored.decide(time, 100, (10, 50, 50), (20, 20, 20))


@pytest.mark.parametrize("policy", ["fairobd", "planner"])
def test_the_chance_is_stored_explained_and_never_billed(tmp_path, store, policy):
    sections = FLEET | {"store": store, "policy": {"kind": policy}}
    with Stored(tmp_path, now=PEAK, **sections) as stored:
        deliver_load(stored, PEAK)
        stored.writer.release(0)
        stored.restart()
        decision = decide(stored, PEAK)
        chance = decision["grid_peaks"]["g"]["chance"]
        assert chance == outlook_at(PEAK).chances[0] > 0.3
        assert decision["sites"]["a"]["allocation"] == pytest.approx(0, abs=1e-6)
        assert decision["cost"]["hitting"] == pytest.approx(100 * 50 + 0.2 * 2 * 50**2, rel=1e-4)
        a, *_ = explain(stored.controller.last).sites
        assert a.marginal["grid peaks"] == pytest.approx(chance * 15_000)
        assert f"The grid g may peak now, with a chance of {chance:.0%}" in a.sentence
        assert f"{chance:.0%}" in run("status", "-c", stored.path).stdout

        # A correction changes later chances, but not the stored one, not even in a revision.
        stored.deliver(("grid/g", {"time": PEAK - HOUR, "value": 0}))
        revised = stored.deliver(("override", {"id": "1", "site": "b", "action": "drain"}))
        assert (revised["revision"], revised["grid_peaks"]["g"]["chance"]) == (1, chance)
        assert "grid" not in kinds_of_concern(stored)
        decide(stored, PEAK + HOUR)
        assert "The chance of a peak of the grid g is rough: its load of 0 MW" in reasons(stored)
        assert_verified(stored.path, 3)


def test_a_grid_can_be_added_renamed_and_removed_while_the_fleet_runs(tmp_path):
    plain = FLEET | {"grid_peak": []}
    with Stored(tmp_path, now=PEAK - HOUR, **plain) as stored:
        assert "grid_peaks" not in decide(stored, PEAK - HOUR)
        stored.restart(**FLEET)
        stored.deliver(("override", {"id": "1", "site": "a", "action": "pin", "value": 7}))
        stored.now = PEAK + HOUR
        deliver_load(stored, PEAK + HOUR)
        assert decide(stored, PEAK)["grid_peaks"]["g"]["chance"] > 0.3
        stored.restart(**FLEET | {"grid_peak": [rule(name="h")]})
        assert list(decide(stored, PEAK + HOUR)["grid_peaks"]) == ["h"]
        stored.restart(**plain)
        decide(stored, PEAK + 5 * HOUR)
        assert report(stored)["grid"] == pytest.approx(7 * 15_000)
        assert_verified(stored.path, len(stored.decisions))


def test_a_shadow_is_billed_for_its_own_decisions_against_the_real_fleet(tmp_path):
    with Stored(tmp_path, now=PEAK + HOUR, **FLEET, mqtt={"shadow": True}) as stored:
        deliver_load(stored, PEAK + HOUR)
        decide(stored, PEAK)
        stored.deliver(("usage/a", {"time": PEAK, "value": 30, "duration": HOUR}))
        statement = report(stored)
    assert (statement["grid"], statement["baseline"]["grid"]) == pytest.approx((0, 450_000))


@pytest.mark.soak
def test_the_public_summer_meets_its_targets():
    folder = public("us-grid-peaks")
    policies = [f"--policy={each}" for each in ("proportional", "opt", "fairobd")]
    files = "-c", folder / "fleet.toml", "--trace", folder / "trace.csv"
    baseline, best, ours = json.loads(run("replay", "--json", *files, *policies).stdout)["policies"]
    assert (baseline["total"], best["total"]) == pytest.approx((7064.4, 4796.3), rel=1e-4)
    assert ours["grid"] <= 0.1 * baseline["grid"]
    assert ours["total"] <= 1.08 * best["total"]
