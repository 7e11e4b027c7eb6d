"""What is decided, given the inputs."""

import numpy as np
import pytest

from fairobd.control.controller import Memory
from tests.support.fleets import HOUR, T0, Bench, allocations, sites

EXAMPLE = [
    (1.5, (60, 80, 70), (60, 15, 35)),
    (2.4, (65, -10, 70), (60, 15, 35)),
    (0.9, (60, 80, 200), (55, 20, 35)),
]


def play_example(**sections):
    bench = Bench(**sections)
    return [bench.decide(T0 + index * HOUR, *row) for index, row in enumerate(EXAMPLE)]


def duals(decision):
    return [site["dual"] for site in decision["sites"].values()]


def close_to(rows):
    return pytest.approx(np.array(rows), abs=1e-5)


def test_the_worked_example_with_the_defaults():
    decisions = play_example()
    assert np.array([duals(d) for d in decisions]) == close_to(
        [[1.16667] * 3, [1.79947, 0.50934, 1.19119], [2.25580, 0.01443, 1.22978]]
    )
    assert np.array([allocations(d) for d in decisions]) == close_to(
        [[0.48017, 0.52797, 0.49186], [0.69150, 0.94440, 0.76410], [0.18138, 0.55928, 0.15934]]
    )
    means = [np.mean([d["cost"][part] for d in decisions]) for part in ("hitting", "switching")]
    assert means == pytest.approx([124.4472, 302.9508], abs=1e-4)
    assert decisions[-1]["cost"]["fairness"] == pytest.approx(112.3872, abs=1e-4)


def test_the_worked_example_with_a_fixed_rate():
    policy = {"learning_rate": 0.01, "initial_dual": 3, "budget_cap": 10, "lambda2": 30}
    assert np.array([allocations(d) for d in play_example(policy=policy)]) == close_to(
        [[0.44730, 0.57135, 0.48135], [0.65566, 1, 0.74434], [0.16226, 0.61393, 0.12381]]
    )


@pytest.mark.parametrize(
    ("kind", "same_as"),
    [
        ("robd", {"learning_rate": 0, "initial_dual": 0}),
        ("dmd", {"lambda1": 0}),
        ("hitmin", {"learning_rate": 0, "initial_dual": 0, "lambda1": 0}),
    ],
)
def test_a_baseline_is_fairobd_with_parts_switched_off(kind, same_as):
    baseline, plain = play_example(policy={"kind": kind}), play_example(policy=same_as)
    assert [d["sites"] for d in baseline] == [d["sites"] for d in plain]
    assert baseline[-1]["sites"] != play_example()[-1]["sites"]
    assert baseline[0]["policy"] == kind


def test_proportional_splits_by_capacity():
    bench = Bench(policy={"kind": "proportional"}, site=sites(c={"capacity": 2}))
    assert allocations(bench.decide(T0, 2)) == pytest.approx([0.5, 0.5, 1])


def test_an_episode_boundary_clears_the_burden_halves_the_memory_and_keeps_the_dual():
    bench = Bench(fleet={"episode": "2h"})
    for hour in range(2):
        bench.decide(T0 + hour * HOUR)
    before = bench.controller.last.after.policy.duals
    third = bench.decide(T0 + 2 * HOUR)
    assert duals(third) == list(before.values)
    assert third["sites"]["a"]["burden"] == pytest.approx(60 * 1.2 * allocations(third)[0])
    assert bench.controller.last.before.policy.duals.squared_burden == before.squared_burden / 2


def test_costs_scale_with_the_round_and_the_power_of_a_unit():
    bench = Bench(fleet={"round": "15m", "mw_per_unit": 2}, site=sites()[:1])
    decision = bench.decide(T0, 0.5, [60], [20], names="a")
    assert decision["cost"]["hitting"] == pytest.approx(0.25 * (60 * 1.2 * 2 * 0.5 + 10 * 0.25))
    assert decision["sites"]["a"]["burden"] == pytest.approx(0.25 * 20 * 1.2 * 2 * 0.5)


def test_demand_above_capacity_is_served_as_far_as_it_can_be():
    decision = Bench().decide(T0, 4)
    assert allocations(decision) == [1, 1, 1]
    assert (decision["unserved"], decision["surplus"]) == (1, 0)


def test_with_no_workload_shares_follow_capacity():
    decision = Bench(site=sites(c={"capacity": 2})).decide(T0, 0)
    assert allocations(decision) == [0, 0, 0]
    assert [site["share"] for site in decision["sites"].values()] == [0.25, 0.25, 0.5]


def test_headroom_is_provisioned_and_reported_as_surplus():
    decision = Bench(inputs={"headroom": 0.2}).decide(T0, 1.5)
    assert sum(allocations(decision)) == pytest.approx(1.8)
    assert (decision["workload"], decision["surplus"]) == (1.5, pytest.approx(0.3))


def test_a_price_of_zero_or_below_is_a_price_like_any_other():
    low = Bench().decide(T0, prices=(0, -20, 10))
    high = Bench(site=sites()).decide(T0, prices=(120 / 1.2, -20 + 120 / 1.1, 10 + 120 / 1.3))
    assert low["degraded"] == []
    assert allocations(low) == pytest.approx(allocations(high))


def test_a_site_that_joins_a_fleet_that_started_from_the_baseline_starts_empty():
    fleet = {"start": "baseline"}
    two = Bench(fleet=fleet, site=sites()[:2])
    carried = allocations(two.decide(T0, 1.5, (60, 80), (60, 15), names="ab"))
    three = Bench(memory=Memory(two.controller.last), fleet=fleet)
    three.decide(T0 + HOUR)
    assert three.controller.last.before.policy.action == pytest.approx([*carried, 0])
