import re
from decimal import Decimal

import pytest

from fairobd.errors import plain
from fairobd.views.explanation import cost_table, explain
from tests.models.test_pool import POOL, decide
from tests.support.fleets import HOUR, T0, Bench

# A unit takes 500 W, so that its costs are fractions of a cent.
SMALL_UNITS = {
    "fleet": {"mw_per_unit": 0.0005},
    "site": [{"name": name, "capacity": 40_000} for name in "abc"],
    "cost": {"imbalance": "auto", "switching": "auto"},
}


def test_reasons_come_greatest_first_in_money_for_a_mwh():
    bench = Bench(**SMALL_UNITS, policy={"initial_dual": 1})
    bench.decide(T0, 60_000, prices=(20, 60, 100), health=(100, 30, 20))
    decision = bench.controller.last
    shares = decision.allocation / 60_000
    price, harm = shares @ (20, 60, 100), shares @ (100, 30, 20)
    gap = harm - 30
    a, b, c = (site.sentence for site in explain(decision).sites)
    assert a == (
        f"No limit binds. Fairness steers load away from it (${100 - harm:.2f} a MWh above the "
        f"mean). Its power is cheap for this fleet (${price - 20:.2f} a MWh below the mean)."
    )
    assert b == f"No limit binds. Fairness steers load toward it (${gap:.2f} a MWh below the mean)."
    assert c.index("expensive") < c.index("Fairness")

    costs = cost_table(explain(decision), decision.model)
    assert [row[0] for row in costs.rows] == ["20.00", "60.00", "100.00"]
    for row in costs.rows:
        *parts, total = (Decimal(cell.replace(",", "")) for cell in row)
        assert sum(parts) == total


def test_a_debt_far_below_its_limit_is_no_reason():
    bench = Bench(**SMALL_UNITS, promise={"leeway": "3d"})
    for hour in range(2):
        payload = bench.decide(T0 + hour * HOUR, 60_000, prices=(59, 60, 61), health=(30, 30, 30))
    assert 0 < payload["promise"]["a"]["debt"] < 0.001 * payload["promise"]["a"]["limit"]
    found = explain(bench.controller.last)
    assert found.sites[0].marginal["promise"] > 0
    assert [(site.limit, site.sentence) for site in found.sites] == [
        ("none", "No limit binds.")
    ] * 3


@pytest.mark.parametrize(("workload", "policy"), [(200_000, "fairobd"), (60_000, "proportional")])
def test_costs_are_no_reason_where_they_played_no_part(workload, policy):
    bench = Bench(**SMALL_UNITS, policy={"kind": policy})
    bench.decide(T0, workload, prices=(20, 60, 100))
    assert not any(
        re.search("power|Fairness", s.sentence) for s in explain(bench.controller.last).sites
    )


@pytest.mark.parametrize(
    ("number", "digits", "text"),
    [
        (31550.4, 4, "31,550"),
        (2e7, 6, "20,000,000"),
        (0.35, 6, "0.35"),
        (0.000012345, 3, "0.0000123"),
        (999.99, 4, "1,000"),
        (-1e-15, 6, "0"),
        (0, 6, "0"),
    ],
)
def test_numbers_are_plain(number, digits, text):
    assert plain(number, digits) == text


def test_a_pools_penalties_are_explained_in_its_own_words():
    bench = Bench(**POOL)
    decide(bench, T0, 6, 2)
    decision = bench.controller.last
    legend = cost_table(explain(decision), decision.model).legend
    assert "fairness for serving a region badly" in legend
    assert "shortfall for leaving demand unserved" in legend


def test_a_full_site_gets_no_reason_that_speaks_against_it():
    sites = [{"name": name, "capacity": 40} for name in "abc"]
    bench = Bench(site=sites, cost={"imbalance": 0, "switching": 0}, policy={"initial_dual": 1})
    bench.decide(T0, 81, prices=(20, 20, 900), health=(90, 10, 10))
    assert "away" not in explain(bench.controller.last).sites[0].sentence


def test_a_fleet_that_starts_from_the_baseline_first_moves_for_price_and_health():
    capacities = {"a": 40_000, "b": 50_000, "c": 30_000}
    bench = Bench(
        fleet={"mw_per_unit": 0.0005, "start": "baseline"},
        site=[{"name": name, "capacity": size} for name, size in capacities.items()],
        cost={"imbalance": 0, "switching": 1e-5, "fairness": 3},
    )
    bench.decide(T0, 60_000, prices=(20, 60, 60), health=(20, 60, 20))
    found = explain(bench.controller.last)

    # Each fairness price starts at 1, so a MWh costs 40, 120 and 80. A gap of 40 from their mean
    # is 0.02 for a unit, and moves 0.02 / 1e-5 units.
    assert [site.change for site in found.sites] == pytest.approx([2000, -2000, 0], abs=1e-3)
    assert [site.allocation for site in found.sites] == pytest.approx([22_000, 23_000, 15_000])
    assert "each change is from splitting load by capacity" in found.summary[-1]
    assert "Its power is cheap" in found.sites[0].sentence
    assert "Fairness steers load away from it" in found.sites[1].sentence
    costs = cost_table(found, bench.controller.last.model)
    moving = [row[costs.columns.index("switching")] for row in costs.rows]
    assert moving == ["40.00", "-40.00", "0.00"]
