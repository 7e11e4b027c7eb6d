"""Whether meters contradict the decisions, on synthetic weeks with 2% of noise."""

from dataclasses import replace

import numpy as np
import pytest

from fairobd.ledger.evidence.meters import Meters
from fairobd.ledger.rows import Facts, Table
from tests.support.fleets import HOUR, T0, config

ROUNDS = 168
IDLE, SLOPES = np.array([0.1, 0, 0.3]), np.array([1.2, 1.1, 1.9])  # The model has 0 and 1.3 for c.


def metered_week(seed, obedience, moves):
    dice, model = np.random.default_rng(seed), config().model
    baseline = np.tile(dice.uniform(0.4, 0.6, (ROUNDS, 1)), 3)
    shifts = dice.uniform(-moves, moves, (ROUNDS, 3))
    decided = baseline + shifts - shifts.mean(axis=1, keepdims=True)
    carried = baseline + obedience * (decided - baseline)
    facts = replace(
        Facts.unmeasured(np.ones((ROUNDS, 7)), np.ones((ROUNDS, 7)), (ROUNDS, 3)),
        baseline=baseline,
        load=decided,
        metered_load=decided,
        meter_share=np.ones((ROUNDS, 3)),
        power=(IDLE + SLOPES * carried) * dice.normal(1, 0.02, (ROUNDS, 3)),
    )
    starts, none = T0 + HOUR * np.arange(ROUNDS, dtype=float), np.zeros(ROUNDS)
    return Table(model, False, starts, starts + HOUR, none + HOUR, none > 0, none, none, facts)


@pytest.mark.parametrize("moves", [0.05, 0.3])
@pytest.mark.parametrize(("obedience", "contradict"), [(1, False), (0.5, True), (0, True)])
def test_only_a_fleet_that_obeys_passes(obedience, moves, contradict):
    found = {
        Meters.of([metered_week(seed, obedience, moves)]).contradict_decisions for seed in range(20)
    }
    assert found == {contradict}


def test_a_slope_that_differs_from_the_models_is_found():
    for seed in range(20):
        week = metered_week(seed, obedience=1, moves=0.3)
        assert Meters.of([week]).slopes(week) == pytest.approx(SLOPES, rel=0.03)


def steady_week_with_one_odd_round(usual_power, odd_power):
    """Site b, whose model is 1.1 MW a unit, carries 0.5 all week and 0.9 in one round."""
    week = metered_week(0, obedience=1, moves=0)
    load, power = np.full((ROUNDS, 3), 0.5), np.full((ROUNDS, 3), usual_power)
    load[9], power[9] = 0.9, odd_power
    facts = replace(week.facts, baseline=load, load=load, metered_load=load, power=power)
    return replace(week, facts=facts)


@pytest.mark.parametrize(
    ("usual_power", "odd_power", "slope"),
    [
        pytest.param(0.9, 1.5, 1.5, id="all rounds lie above the model"),
        pytest.param(0.55, 1.15, 1.1, id="only that round does"),
    ],
)
def test_a_slope_that_rests_on_one_round_needs_the_others_support(usual_power, odd_power, slope):
    week = steady_week_with_one_odd_round(usual_power, odd_power)
    meters = Meters.of([week])
    assert meters.slopes(week)[1] == pytest.approx(slope)
    assert not any(meter.is_slope_known for meter in meters.by_site.values())
