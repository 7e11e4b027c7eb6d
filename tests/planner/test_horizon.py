import numpy as np
import pytest

from fairobd.planner import horizon
from fairobd.planner.guard import GuardRule
from fairobd_sim.backtest.online import decisions_on
from fairobd_sim.traces.synthetic import synthetic_trace
from tests.support.fleets import TWO_COMMUNITIES, config, sites
from tests.support.plans import independent_plan

ORIGINS = [
    {"name": "west", "latency": {"a": 5, "c": 30}},
    {"name": "east", "latency": {"b": 8, "c": 9}},
]


@pytest.mark.parametrize(
    "sections",
    [
        {},
        *({"cost": {"norm": p}} for p in (1, 1.5, 2, 4, 20)),
        {"cost": {"fairness": 0}},
        TWO_COMMUNITIES,
        TWO_COMMUNITIES | {"cost": {"norm": 2}},
        {"site": sites(a={"ramp": 0.02}, b={"minimum": 0.4}, c={"ramp": 0.05})},
    ],
    ids=str,
)
def test_a_plan_is_the_optimum_of_its_problem(sections):
    settings = config(policy={"kind": "planner"}, fleet={"episode": "48h"}, **sections).settings
    decisions = list(decisions_on(synthetic_trace(settings, 41), settings))
    rule = GuardRule(decisions[0].model)
    assert {decision.policy for decision in decisions} == {"planner"}
    for decision in decisions[::20]:
        ours, expected = (
            decision.inputs.plan,
            independent_plan(decision, rule.surcharge(decision.before)),
        )
        assert np.abs(ours.actions - expected).max() < 5e-3
        assert ours.dual == pytest.approx(decision.model.fairness.project(ours.dual))


@pytest.mark.parametrize("norm", [1, 2, "inf"])
def test_a_plan_is_found_without_curvature_and_with_a_site_that_does_no_harm(norm):
    settings = config(
        policy={"kind": "planner"}, cost={"norm": norm, "imbalance": 0, "switching": 0}
    ).settings
    trace = synthetic_trace(settings, 30)
    trace.values[:, [1, 4]] *= (-1, 0)
    assert {decision.policy for decision in decisions_on(trace, settings)} == {"planner"}


@pytest.mark.parametrize("sections", [{}, TWO_COMMUNITIES, {"origin": ORIGINS}], ids=str)
def test_a_program_that_is_reused_plans_as_a_new_one_does(monkeypatch, sections):
    settings = config(policy={"kind": "planner"}, planner={"horizon": 6}, **sections).settings
    trace = synthetic_trace(settings, 12)
    trace.values[:4, -3:] = 0  # Which site burdens which community changes the program's shape.

    def plans():
        return np.array([each.inputs.plan.actions for each in decisions_on(trace, settings)])

    reused = plans()
    monkeypatch.setattr(horizon, "MOST_LOADS_TO_REUSE", 0)
    assert plans() == pytest.approx(reused, abs=1e-5)
