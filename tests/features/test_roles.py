"""What the roles do for features that the battery does not cover, and for several at once."""

import cvxpy as cp
import numpy as np
import pytest

from fairobd import features
from fairobd.models.extra_power import Drawing, ExtraPower
from fairobd.program.planning import Planning
from fairobd.round.steering import Steering
from fairobd.times import HOUR
from fairobd_sim.backtest.promise import debts_in
from fairobd_sim.backtest.replay import Method, replay
from fairobd_sim.traces.trace import Trace
from tests.features.battery import Battery
from tests.support.cli import assert_verified
from tests.support.fleets import T0, config
from tests.support.statements import CHEAPEST, decide, doubts, reading, report
from tests.support.stores import Stored

BATTERY = {"battery": {"site": "a", "mw": 2, "mwh": 8}}
NO_PENALTIES = {"site": CHEAPEST["site"], "cost": {"imbalance": 0, "switching": 0, "fairness": 0}}


@pytest.fixture
def add(monkeypatch):
    return lambda *added: monkeypatch.setattr(features, "FEATURES", (*added, *features.FEATURES))


def steady(*megawatts):
    """Power that the baseline has too, such as an office's or a generator's."""

    class Steady(Drawing):
        key = name = "steady"
        is_on = True

        def extra_power(self, state, starts):
            power = np.tile(np.array(megawatts, float), (len(starts), 1))
            return ExtraPower(power, power)

    return Steady


def two_sites(rounds=12):
    """Site a costs 20 and b 60. The workload is 20."""
    series = "workload", "price/a", "price/b", "health/a", "health/b"
    values = np.tile([20.0, 20, 60, 10, 10], (rounds, 1))
    return Trace(series, T0 + HOUR * np.arange(float(rounds)), values, "synthetic")


def test_each_feature_learns_its_own_share_of_the_power(tmp_path, add):
    add(Battery, steady(-1, 0))
    with Stored(tmp_path, **CHEAPEST | BATTERY) as stored:
        for hour in range(18):
            decide(stored, hour, workload=1.5)
    held = [each["battery"]["mwh"] for each in stored.decisions]
    # At 17:00 the two offer 3 MW, of which half is used.
    assert [*held[:5], held[17]] == [2, 4, 6, 8, 8, 7]


def test_a_supply_counts_at_the_load_that_was_measured(tmp_path, add):
    add(steady(0, -15))
    with Stored(tmp_path, **CHEAPEST, promise={"leeway": "5h"}) as stored:
        assert decide(stored, 0) == [20, 0]
        stored.deliver(reading("load/a", 0, 10), reading("load/b", 0, 10))
    statement = report(stored)
    assert (statement["bill"], statement["baseline"]["bill"]) == (10 * 20, 10 * 20)
    assert statement["promise"]["communities"]["a"]["debt"] == 0


def test_the_optimum_uses_a_free_supply_and_sells_none_of_it(add):
    add(steady(0, -15))
    (best,) = replay(config(**NO_PENALTIES).settings, two_sites(), ["opt"], Method())
    assert best.mean("bill") == pytest.approx(5 * 20, rel=1e-5)


def test_the_optimum_keeps_the_promise_beside_a_supply(add):
    add(steady(-8, 0))
    settings, trace = config(**NO_PENALTIES, promise={"leeway": "1h"}).settings, two_sites()
    trace.values[::2, 1] = 90
    for result in replay(settings, trace, ["opt", "fairobd"], Method()):
        assert debts_in(result.runs[0]).broken_rounds == 0


def test_power_in_downtime_is_a_doubt_until_a_meter_shows_it(tmp_path, add):
    add(Battery)
    with Stored(tmp_path, **CHEAPEST | BATTERY) as stored:
        decide(stored, 0)
        stored.controller.pass_over_until(T0 + 2 * HOUR)
        decide(stored, 2)
        assert stored.decisions[-1]["battery"]["mwh"] == 6
        stored.deliver(reading("load/a", 1, 20), reading("load/b", 1, 0))
        assert "downtime" in doubts(report(stored))
        stored.deliver(reading("usage/a", 1, 22))
        assert "downtime" not in doubts(report(stored))


def test_the_planner_gets_a_features_terms_anew_in_each_round(tmp_path, add):
    class Toll(Planning):
        key = name = "toll"
        is_on, scopes = True, ("horizon",)

        def formulate(self, program):
            per_megawatt = 100.0 * (program.rounds.starts >= T0 + 2 * HOUR)
            program.pay(cp.sum(cp.multiply(per_megawatt, program.power[:, 0])))

    add(Toll)
    planner = {"policy": {"kind": "planner"}, "planner": {"guard": "off"}}
    with Stored(tmp_path, **NO_PENALTIES, **planner) as stored:
        assert [decide(stored, hour)[0] for hour in range(4)] == pytest.approx([20, 20, 0, 0])


def test_a_features_key_cannot_clash_with_what_else_is_stored(tmp_path, add):
    class Counter(Steering):
        key = name = "episode"
        is_on = True

        def close(self, at, problem, after, occasion):
            return occasion.sequence

    add(Counter)
    with Stored(tmp_path, **CHEAPEST) as stored:
        decide(stored, 0)
        stored.restart()
        assert stored.controller.last.after.features["episode"] == 1
    assert_verified(stored.path, 1)
