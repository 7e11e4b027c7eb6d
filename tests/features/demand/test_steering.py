"""Steering by demand charges."""

import json
from dataclasses import replace

import numpy as np
import pytest

from fairobd.core.solver import SolverError
from fairobd.features.demand.books import watch
from fairobd.models.choice import model_for
from fairobd.program.program import Program
from fairobd.round.steering import Situation
from fairobd.views.explanation import explain
from fairobd_sim.backtest.live import live_decisions_on
from fairobd_sim.backtest.online import decisions_on
from fairobd_sim.backtest.plant import Plant
from fairobd_sim.backtest.replay import Method, Result, replay
from fairobd_sim.backtest.scoring import score
from fairobd_sim.traces.synthetic import synthetic_trace
from fairobd_sim.traces.trace import Trace
from tests.support.charges import EVENINGS, charged_settings, site, three_sites
from tests.support.cli import assert_verified, run
from tests.support.fleets import HOUR, T0, allocations, config, public
from tests.support.statements import CHEAPEST, decide, kinds_of_concern, reading, reasons
from tests.support.stores import Stored

DAY = 24
FEBRUARY = T0 + 27 * DAY * HOUR
ORIGINS = [
    {"name": "west", "latency": {"a": 5, "c": 30}},
    {"name": "east", "latency": {"a": 40, "b": 8, "c": 20}},
]


def cheapest_with(*charges, **more):
    """Site a is the cheaper one by 40, and has these charges."""
    return CHEAPEST | {"site": [site("a", *charges, **more), site("b")]}


def allocations_on(trace, settings, drive=decisions_on):
    return np.array([decision.allocation for decision in drive(trace, settings)])


def decide_at(stored, time, workload=20):
    stored.now = time
    return allocations(stored.decide(time, workload, (20, 60), (10, 10), "ab"))[0]


@pytest.mark.parametrize(("per_kw", "at_a"), [(20, 20), (30, 10)])
def test_a_peak_is_bought_only_if_the_rest_of_the_month_pays_for_it(tmp_path, per_kw, at_a):
    # After a day 624 hours are left, in which a kW saves 24.96. The first split is paid for.
    with Stored(tmp_path, **cheapest_with({"per_kw": per_kw}), fleet={"round": "6h"}) as stored:
        by_round = [decide_at(stored, T0 + 6 * HOUR * index) for index in range(5)]
    assert by_round == pytest.approx([10, 10, 10, 10, at_a])


@pytest.mark.parametrize("paid_by", ["peak_so_far_kw", "minimum_kw"])
@pytest.mark.parametrize("length", [300, HOUR])
def test_nothing_is_spent_on_shaving_below_what_is_paid_for(tmp_path, paid_by, length):
    sections = cheapest_with({"per_kw": 99, paid_by: 17_000}, idle_mw=1)
    with Stored(tmp_path, **sections, fleet={"round": f"{length}s"}) as stored:
        assert [decide_at(stored, T0 + n * length) for n in range(4)] == pytest.approx([16] * 4)
        told = json.loads(run("explain", "-c", stored.path, "--json").stdout)["sites"][0]
    assert told["limit"] == "ceiling"
    assert "demand charge 1 (all hours), at 17,000 kW" in told["sentence"]
    assert "$99.00 for each kW to this month's bill." in told["sentence"]


def test_outside_a_charges_hours_a_site_is_free_and_a_ramp_starts_down_in_time(tmp_path):
    evenings = {"per_kw": 99, "periods": EVENINGS}
    with Stored(tmp_path, **cheapest_with(evenings, ramp=8, initial=20)) as stored:
        at_a = [decide(stored, hour)[0] for hour in range(12, 23)]
    assert at_a == pytest.approx([20, 20, 16, 8, 0, 0, 0, 0, 0, 8, 16])


@pytest.mark.parametrize("charge", [{"per_kw": 0}, {"per_kw": 99, "periods": [{"months": "jul"}]}])
def test_a_charge_that_costs_nothing_now_changes_nothing(tmp_path, charge):
    with Stored(tmp_path, **cheapest_with(charge, ramp=0, initial=15)) as stored:
        assert [decide(stored, hour) for hour in range(2)] == [[15, 5]] * 2


@pytest.mark.parametrize(("price", "limit"), [(20, "ceiling"), (90, "zero")])
def test_a_ceiling_of_zero_is_blamed_only_if_the_site_would_else_get_load(tmp_path, price, limit):
    with Stored(tmp_path, **cheapest_with({"per_kw": 99, "periods": EVENINGS})) as stored:
        decide(stored, 15)
        assert decide(stored, 16, prices=(price, 60)) == [0, 20]
        assert explain(stored.controller.last).sites[0].limit == limit


def test_a_lost_site_sets_a_new_peak_which_is_then_used(tmp_path):
    with Stored(tmp_path, **cheapest_with({"per_kw": 99})) as stored:
        decide(stored, 0)
        lost = stored.deliver(("override", {"id": "1", "site": "b", "action": "cap", "value": 3}))
        assert allocations(lost) == [17, 3]
        (a, _) = explain(stored.controller.last).sites
        assert a.marginal["demand charges"] == 99_000
        assert "If that lasts, it adds $693,000 to this month's bill" in a.sentence
        decide(stored, 1)
        stored.deliver(("override", {"id": "2", "site": "b", "action": "clear"}))
        assert decide(stored, 2) == pytest.approx([17, 3])


@pytest.mark.parametrize(("factor", "noise"), [(1.05, 0), (1.4, 0), (1, 0.03), (0.8, 0)])
@pytest.mark.slow
def test_a_meter_that_differs_from_the_model_does_not_walk_the_peak_up(tmp_path, factor, noise):
    random, at_a = np.random.default_rng(0), []
    with Stored(tmp_path, **cheapest_with({"per_kw": 99})) as stored:
        for hour in range(30):
            at_a.append(decide(stored, hour)[0])
            metered = at_a[-1] * factor * random.normal(1, noise)
            stored.deliver(reading("usage/a", hour, metered, duration=HOUR))
    assert at_a == pytest.approx([10] * 30)


def test_a_late_decision_does_not_walk_the_peak_up(tmp_path):
    evenings = {"per_kw": 99, "periods": [{"start": "01:00", "end": "02:00"}]}
    with Stored(tmp_path, **cheapest_with(evenings), inputs={"clock": "wall"}) as stored:
        for hour in (0, 1, 24, 25, 48, 49):
            stored.now = T0 + hour * HOUR + 90
            stored.decide(T0 + hour * HOUR, 20, (20, 60), (10, 10), "ab")
            stored.deliver()
    evenings = [d["sites"]["a"] for d in stored.decisions[1::2]]
    assert [each["allocation"] for each in evenings] == pytest.approx([0, 0, 0])
    assert evenings[-1]["peaks"][0]["peak_kw"] == pytest.approx(20_000 * 90 / 900)


@pytest.mark.parametrize(
    ("metered", "at_a"),
    [
        ({1: 18}, [10, 10, 18, 18, 18]),  # The only reading.
        ({0: 10, 1: 16, 2: 16, 3: 10}, [10, 10, 10, 10, 16]),  # Not before the event is over.
        (dict.fromkeys(range(4), 20), [10] * 5),  # It is no event, but the meter's habit.
    ],
)
def test_a_peak_that_an_event_has_set_is_used(tmp_path, metered, at_a):
    with Stored(tmp_path, **cheapest_with({"per_kw": 99})) as stored:
        for hour, expected in enumerate(at_a):
            assert decide(stored, hour)[0] == pytest.approx(expected)
            if hour in metered:
                stored.deliver(reading("usage/a", hour, metered[hour], duration=HOUR))


def test_a_minutes_surge_frees_only_its_intervals_mean(tmp_path):
    with Stored(tmp_path, **cheapest_with({"per_kw": 99}), inputs={"clock": "wall"}) as stored:
        decide(stored, 0)
        for second, action in ((600, "drain"), (660, "clear")):
            stored.now = T0 + second
            stored.deliver(("override", {"id": action, "site": "b", "action": action}))
        assert decide(stored, 1)[0] == pytest.approx(10 + 10 * 60 / 900)


def test_a_ratchet_and_a_high_meter_do_not_walk_the_peak_up_from_month_to_month(tmp_path):
    sections = cheapest_with({"per_kw": 99, "ratchet": 1}) | {"fleet": {"round": "24h"}}
    with Stored(tmp_path, **sections) as stored:
        for time in range(FEBRUARY - 2 * DAY * HOUR, FEBRUARY + 3 * DAY * HOUR, DAY * HOUR):
            assert decide_at(stored, time) == pytest.approx(10)
            stored.deliver(("usage/a", {"time": time, "value": 11, "duration": DAY * HOUR}))


@pytest.mark.parametrize(("zone", "first_free"), [("UTC", 0), ("Asia/Kolkata", -5)])
def test_next_months_ceiling_waits_for_a_round_that_lies_wholly_in_it(tmp_path, zone, first_free):
    # February pays for a peak and January's last hours do not. In Kolkata it starts at -5:30.
    sites = [site("a", {"per_kw": 1}, timezone=zone), site("b", {"per_kw": 0.01}, billing_day=20)]
    with Stored(tmp_path, **CHEAPEST | {"site": sites}) as stored:
        hours = range(-8, 2)
        at_a = [decide_at(stored, FEBRUARY + hour * HOUR) for hour in hours]
    assert at_a == pytest.approx([20 if hour >= first_free else 10 for hour in hours])


def test_a_ramp_starts_down_before_a_month_with_a_lower_ceiling(tmp_path):
    sections = cheapest_with({"per_kw": 99, "peak_so_far_kw": 20_000}, ramp=8, initial=20)
    with Stored(tmp_path, **sections) as stored:
        at_a = [decide_at(stored, FEBRUARY + hour * HOUR) for hour in range(-4, 2)]
    assert at_a == pytest.approx([20, 20, 16, 8, 0, 0])


@pytest.mark.parametrize(("limit", "ceiling"), [({}, 0), ({"ramp": 2}, 8), ({"ramp": 7}, 3)])
def test_a_ceiling_leaves_room_for_what_another_sites_ramp_cannot_take(limit, ceiling):
    # The workload swings between 10 and 20, so site b can carry at most 10 plus its ramp.
    settings = config(
        site=[site("a", {"per_kw": 99}), site("b", **limit)], cost={"imbalance": 0, "switching": 0}
    ).settings
    times = FEBRUARY - HOUR * np.arange(60.0, 0, -1)
    values = np.tile([[10.0, 20, 60, 10, 10], [20, 20, 60, 10, 10]], (30, 1))
    trace = Trace(model_for(settings).columns.series, times, values, "synthetic")
    *_, last = decisions_on(trace, settings)
    assert last.inputs.features["demand"].ceilings.loads == pytest.approx([ceiling], abs=1e-4)


def test_idle_power_that_dwarfs_the_loads_does_not_trouble_the_solver():
    settings = charged_settings(site=three_sites(a={"idle_mw": 1e4}))
    trace = synthetic_trace(settings, 14)
    ceilings = [each.inputs.features["demand"].ceilings for each in decisions_on(trace, settings)]
    assert {each.failure for each in ceilings} == {None}
    best, ours = replay(settings, trace, ["opt", "fairobd"], Method())
    assert best.total < ours.total


def test_one_surge_in_the_history_does_not_raise_the_next_months_ceilings():
    sites = [site(name, {"per_kw": 99}, billing_day=15) for name in "ab"]
    settings = config(site=sites, fleet={"round": "6h"}).settings
    times = T0 + 6 * HOUR * np.arange(44.0)
    values = np.tile([20.0, 20, 60, 10, 10], (len(times), 1))
    values[20, 0] = 40
    trace = Trace(model_for(settings).columns.series, times, values, "synthetic")
    *_, last = decisions_on(trace, settings)
    assert last.inputs.features["demand"].ceilings.loads.sum() == pytest.approx(20, rel=1e-4)


@pytest.mark.parametrize(
    ("sections", "drive"),
    [
        ({}, decisions_on),
        ({"policy": {"kind": "planner"}, "planner": {"horizon": 4}}, decisions_on),
        ({"origin": ORIGINS}, decisions_on),
        ({"tracking": {"enabled": True}}, live_decisions_on),
    ],
    ids=["fairobd", "planner", "origins", "live"],
)
def test_no_decision_depends_on_a_later_row_or_on_where_the_trace_ends(sections, drive):
    settings = charged_settings(**sections)
    trace, kept = synthetic_trace(settings, 3 * DAY), 2 * DAY + 5
    whole = allocations_on(trace, settings, drive)
    cut = trace.between(0, trace.times[kept])
    other = replace(trace, values=np.vstack([cut.values, trace.values[kept:] * 1.5]))
    assert np.array_equal(allocations_on(cut, settings, drive), whole[:kept])
    changed = allocations_on(other, settings, drive)
    assert np.array_equal(changed[:kept], whole[:kept])
    assert not np.allclose(changed[kept:], whole[kept:])


@pytest.mark.parametrize("reads_at_once", [True, pytest.param(False, marks=pytest.mark.soak)])
@pytest.mark.slow
def test_restarts_decide_as_a_replay_does_across_a_months_end(tmp_path, monkeypatch, reads_at_once):
    if not reads_at_once:  # As in a ledger too long to be read before the first decision.
        monkeypatch.setattr(watch, "_STEPS_AT_A_START", 0)
        monkeypatch.setattr(watch, "_MOST_ROWS_IN_A_STEP", 2)
    sections = {"site": three_sites(b={"billing_day": 7}), "cost": {"switching": 200}}
    with Stored(tmp_path, **sections) as stored:
        settings = stored.config.settings
        trace = synthetic_trace(settings, 60)
        trace = trace.shifted(T0 - trace.times[0])
        for time, row in zip(trace.times.tolist(), trace.values.tolist(), strict=True):
            if time % (7 * HOUR) == 0:
                stored.restart()
            stored.decide(time, row[0], row[1:4], row[4:])
        assert_verified(stored.path, 60)
    assert len({each["sites"]["b"]["peaks"][0]["month"] for each in stored.decisions}) == 2
    made = [allocations(each) for each in stored.decisions]
    assert made == pytest.approx(allocations_on(trace, settings), abs=1e-7)


def test_ceilings_that_cannot_be_planned_are_a_concern_and_the_old_ones_hold(tmp_path, monkeypatch):
    def fail(*_, **__):
        raise SolverError("no luck")

    with Stored(tmp_path, **cheapest_with({"per_kw": 2})) as stored:
        decide(stored, 0)
        decide(stored, 1)
        with monkeypatch.context() as patched:
            patched.setattr(Program, "solve", fail)
            assert decide(stored, 2) == pytest.approx([20, 0])
        assert "The ceilings could not be planned (no luck)" in reasons(stored)
        assert kinds_of_concern(stored) == ["ceilings"]
        for hour in (3, 4):
            decide(stored, hour)
        assert "ceilings" not in reasons(stored)


@pytest.mark.parametrize("sections", [{}, {"origin": ORIGINS}], ids=["plain", "origins"])
def test_no_forecast_takes_the_planner_further_past_a_ceiling_than_fairobd_goes(sections):
    planner = {"policy": {"kind": "planner"}, "planner": {"horizon": 6, "guard": "off"}}
    settings = charged_settings(**planner, **sections)
    trace = synthetic_trace(settings, 2 * DAY)
    trace.values[:] *= np.random.default_rng(0).lognormal(0, 0.5, trace.values.shape)
    held = 0
    for decision in decisions_on(trace, settings):
        problem = Situation.of(decision).problem(decision.before.policy.action)
        levels, fairobd = problem.hinges.lowest_levels(3), decision.after.guard.fairobd.policy
        assert decision.planned.failure is None
        assert (decision.allocation <= np.maximum(levels, fairobd.action) + 1e-7).all()
        assert decision.allocation.sum() == pytest.approx(problem.constraints.total)
        held += np.isclose(decision.allocation, levels).any()
    assert held > 5


@pytest.mark.soak
@pytest.mark.parametrize(
    ("sections", "pue"),
    [
        ({}, None),
        ({"origin": ORIGINS}, None),
        ({"cost": {"switching": 200, "norm": 2}}, None),
        ({}, 1.45),
    ],
    ids=["plain", "origins", "norm", "meters"],
)
def test_it_costs_less_than_if_blind_to_the_charges_and_more_than_the_optimum(sections, pue):
    settings = charged_settings(**sections)
    plant = pue and Plant(charged_settings(site=three_sites(a={"pue": pue, "idle_mw": 0.1})))
    trace, method = synthetic_trace(settings, 21 * DAY), Method(plant=plant)
    best, ours = replay(settings, trace, ["opt", "fairobd"], method)
    uncharged = settings.changed(
        site=tuple(each.model_copy(update={"demand_charge": ()}) for each in settings.site)
    )
    (blind,) = replay(uncharged, trace, ["fairobd"], method)[0].runs
    real = model_for(plant.truth(settings) if plant else settings)
    blind = Result("blind", [score(blind.course, blind.schedule, real)])
    assert best.total < ours.total < blind.total
    assert ours.parts["demand"] < blind.parts["demand"]
    assert ours.figures(settings)["unserved"] == 0


@pytest.mark.soak
def test_us_tariffs_meets_its_targets():
    folder, policies = public("us-tariffs"), ("proportional", "opt", "fairobd", "planner")
    done = run(
        "replay", "--json", "-c", folder / "fleet.toml", "--trace", folder / "trace.csv",
        *(f"--policy={policy}" for policy in policies),
    )  # fmt: skip
    baseline, best, fairobd, planner = json.loads(done.stdout)["policies"]
    keys = "bill", "demand", "worst_burden", "total"
    # From an independent implementation.
    assert [baseline[k] for k in keys] == pytest.approx([3671.29, 1649.71, 444.25, 5993.14], 1e-4)
    assert [best[k] for k in keys] == pytest.approx([2817.35, 1443.44, 393.49, 4927.63], 1e-4)
    assert fairobd["bill"] <= 0.82 * baseline["bill"]
    assert planner["total"] < fairobd["total"] <= 1.065 * best["total"]
