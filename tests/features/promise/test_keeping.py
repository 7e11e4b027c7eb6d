"""The promise on hostile inputs, judged by the specification's own arithmetic."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from fairobd.config.file import load_config
from fairobd.control import controller
from fairobd.features.promise.debts import Debts
from fairobd.models.choice import model_for
from fairobd.views.payload import payload_of
from fairobd_sim.backtest.live import live_decisions_on
from fairobd_sim.backtest.online import decisions_on
from fairobd_sim.backtest.promise import debts_in
from fairobd_sim.backtest.replay import Method, replay
from fairobd_sim.traces.reading import read_trace
from fairobd_sim.traces.synthetic import synthetic_trace
from fairobd_sim.traces.trace import Trace
from tests.support.fleets import HOUR, T0, config, public
from tests.support.promises import DAY, broken_rounds, debts_and_limits
from tests.support.soak import seeds


def hostile_fleet(random, plain_split=False):
    """Its settings. With `plain_split`, the baseline is simply the split by capacity."""
    names = [f"s{i}" for i in range(random.integers(2, 6))]
    unit = 10.0 ** random.integers(-1, 3)
    sites = [
        {"name": name, "capacity": unit * random.uniform(0.3, 2), "pue": random.uniform(1, 1.6)}
        for name in names
    ]
    sections = {
        "site": sites,
        "promise": {"leeway": f"{random.choice([0, 1, 3, 12, 72])}h"},
        "cost": {
            "imbalance": random.choice([0, 10]) / unit,
            "switching": random.choice([0, 10, 1000]) / unit,
            "fairness": random.choice([0, 3.5]),
        },
        "policy": {"kind": random.choice(["fairobd", "fairobd", "planner", "hitmin"])},
        "planner": {"horizon": 4},
    }
    for site in sites:
        site["idle_mw"] = unit * random.choice([0, 0, 0.2])
        if not plain_split:
            site["minimum"] = unit * random.choice([0, 0, 0, 0.2])
        if random.random() < 0.15:
            site |= {"timezone": "UTC", "demand_charge": [{"per_kw": random.uniform(0.1, 20)}]}
    if random.random() < 0.6:
        towns = [f"t{i}" for i in range(random.integers(1, 6))]
        sections["community"] = [{"name": name} for name in towns]
        for site in sites:
            shares = random.dirichlet(np.ones(len(towns))) * (random.random(len(towns)) < 0.7)
            site["shares"] = dict(zip(towns, shares.tolist(), strict=True))
    if not plain_split and random.random() < 0.35:
        sections["cost"]["latency"] = random.choice([0, 1])
        sections["origin"] = [
            {
                "name": f"o{i}",
                "latency": {n: random.uniform(1, 80) for n in random.choice(names, 3).tolist()},
            }
            for i in range(3)
        ]
    return sections


def hostile_trace(random, settings, rounds, rows_in_a_round=1):
    """One site is cheap and dirty for long. Prices spike, rates vanish, and the workload jumps."""
    model, count = model_for(settings), len(settings.site)
    prices = random.uniform(20, 100, (rounds, count))
    prices[:, random.integers(count)] -= 150
    prices *= random.choice([1, 1, 1, 1, -1, 0, 1000], prices.shape)
    health = random.uniform(5, 60, (rounds, count)) * random.choice([1, 1, 1, 0, 20], prices.shape)
    origins = len(model.columns.demand_series)
    shares = random.choice([0, 0.05, 0.3, 0.5, 0.7, 0.9, 1], (rounds * rows_in_a_round, origins))
    rates = np.full((len(shares), 2 * count), np.nan)
    rates[::rows_in_a_round] = np.hstack([prices, health])
    times = T0 + HOUR / rows_in_a_round * np.arange(len(shares))
    values = np.hstack([shares * settings.capacity / origins, rates])
    return Trace(model.columns.series, times, values, "a hostile trace"), health


def burdens_of(sections, loads, health):
    """By round and community."""
    sites = sections["site"]
    damage = health * [
        [s["idle_mw"] + s["pue"] * x for s, x in zip(sites, at, strict=True)] for at in loads
    ]
    if "community" not in sections:
        return damage
    return damage @ np.array([list(site["shares"].values()) for site in sites])


def assert_kept(sections, loads, baselines, health, payloads):
    leeway = int(sections["promise"]["leeway"].removesuffix("h")) * HOUR
    ours, theirs = (burdens_of(sections, each, health) for each in (loads, baselines))
    for at, name in enumerate(payloads[0]["promise"]):
        levels = debts_and_limits(ours[:, at], theirs[:, at], leeway)
        slack = 1e-7 * theirs[:, at].max()
        assert broken_rounds(levels, slack) == []
        published = [list(each["promise"][name].values()) for each in payloads]
        np.testing.assert_allclose(published, levels, rtol=1e-6, atol=10 * slack)


@pytest.fixture
def hostile_forecasts(monkeypatch):
    honest, random = controller.foresee, np.random.default_rng(0)

    def foresee(*arguments):
        foresight = honest(*arguments)
        array = foresight.values.array * random.choice([0, 1, 30], foresight.values.array.shape)
        return replace(foresight, values=replace(foresight.values, array=array))

    monkeypatch.setattr(controller, "foresee", foresee)


@pytest.mark.parametrize("seed", seeds(120, quick=10))
@pytest.mark.usefixtures("hostile_forecasts")
def test_it_is_never_broken_and_the_workload_is_served(seed):
    random = np.random.default_rng(seed)
    sections = hostile_fleet(random)
    settings = config(**sections).settings
    trace, health = hostile_trace(random, settings, rounds=40)
    unbound = settings.changed(policy={"kind": "proportional"}, promise={"leeway": None})
    ours, theirs = (list(decisions_on(trace, each)) for each in (settings, unbound))

    payloads = list(map(payload_of, ours))
    loads, baselines = ([each.allocation for each in run] for run in (ours, theirs))
    assert_kept(sections, loads, baselines, health, payloads)
    for payload, by_capacity in zip(payloads, map(payload_of, theirs), strict=True):
        assert payload["unserved"] == pytest.approx(by_capacity["unserved"], abs=1e-9)
        assert "origin" in sections or payload["unserved"] == 0


@pytest.mark.parametrize("seed", seeds(40, quick=4))
def test_it_is_never_broken_while_tracking_a_workload_that_jumps(seed):
    random = np.random.default_rng(1000 + seed)
    sections = hostile_fleet(random, plain_split=True)
    sections |= {"inputs": {"clock": "wall"}, "tracking": {"enabled": True}}
    settings, rounds = config(**sections).settings, 16
    trace, health = hostile_trace(random, settings, rounds, rows_in_a_round=4)
    # The workload arrives as a round starts, so each round's first decision is on time.
    decisions = list(live_decisions_on(trace, settings))

    loads, baselines = np.zeros((2, rounds, len(settings.site)))
    capacities = np.array([site.capacity for site in settings.site])
    starts = [T0, *(max(each.at, each.time) for each in decisions[1:]), T0 + rounds * HOUR]
    for decision, (start, end) in zip(decisions, pairwise(starts), strict=True):
        edges = T0 + HOUR * np.arange(rounds + 1)
        hours = np.diff(np.clip(edges, start, end))[:, None] / HOUR
        loads += hours * decision.allocation
        baselines += hours * decision.allocation.sum() * capacities / capacities.sum()
    last_of_each_round = {each.time: payload_of(each) for each in decisions}
    assert len(decisions) > rounds
    assert_kept(sections, loads, baselines, health, list(last_of_each_round.values()))


@pytest.mark.parametrize(("length", "before", "rounds"), [(HOUR, 5, 700), (DAY, 40, 9), (60, 0, 3)])
def test_a_run_of_like_rounds_counts_as_each_of_them_would(length, before, rounds):
    model = config(fleet={"round": f"{length}s"}, promise={"leeway": "3d"}).model
    debts, ones = Debts.none(model), np.ones(3)
    for _ in range(before):
        debts = debts.after(4 * ones, 3 * ones, length, length)
    debts = debts.after(9 * rounds * ones, 7 * rounds * ones, rounds * length, length)
    burdens, baselines = [4] * before + [9] * rounds, [3] * before + [7] * rounds
    expected = debts_and_limits(burdens, baselines, 3 * DAY, length)[-1]
    assert (debts.debt[0], debts.limits(model)[0]) == pytest.approx(expected)


@pytest.mark.parametrize("seed", seeds(8, quick=2))
def test_the_offline_optimum_keeps_it_too(seed):
    settings = config(promise={"leeway": f"{1 + seed}h"}).settings
    (best,) = replay(settings, synthetic_trace(settings, 48, seed), ["opt"], Method())
    run = best.runs[0]
    for burdens, baselines in zip(run.burden.T, debts_in(run).baseline_burden.T, strict=True):
        assert broken_rounds(debts_and_limits(burdens, baselines, (1 + seed) * HOUR), slack=0) == []


@pytest.mark.soak
@pytest.mark.parametrize(("scenario", "most"), [("us-2023", 3760), ("us-tariffs", 5500)])
def test_it_holds_on_public_data_at_a_known_cost(scenario, most):
    chosen = ["cost.switching=4.6", "cost.fairness=4.46", "promise.leeway=3d"]
    fleet = load_config(public(scenario, "fleet.toml"), chosen)
    trace = read_trace(public(scenario, "trace.csv"), fleet, [], False)
    ours, theirs = replay(fleet.settings, trace, ["fairobd", "proportional"], Method())
    assert ours.total <= most
    for burdens, baselines in zip(ours.runs[0].burden.T, theirs.runs[0].burden.T, strict=True):
        assert broken_rounds(debts_and_limits(burdens, baselines, 3 * DAY), slack=1e-6) == []
