"""A row's facts depend on which readings there are, and not on how or when they came."""

import math
import random

import pytest

from fairobd.inputs.series import Reading
from fairobd.ledger import backlog
from fairobd.ledger.books import MemoryBooks
from fairobd.ledger.ledger import Arrival, Ledger
from fairobd.ledger.rows import FACTS, table_of
from tests.support.fleets import HOUR, T0
from tests.support.soak import seeds
from tests.support.statements import CHEAPEST, decide
from tests.support.stores import Stored

ROUNDS = 14


@pytest.fixture(scope="module")
def decisions(tmp_path_factory):
    with Stored(tmp_path_factory.mktemp("order"), **CHEAPEST) as stored:
        for hour in range(ROUNDS):
            decide(stored, hour)
        return [record.decision for record in stored.writer.reader.records()]


def facts_after(decisions, deliveries):
    ledger = Ledger(MemoryBooks(), decisions[0].model, is_shadow=False)
    ledger.enter(decisions)
    for arrivals in deliveries:
        ledger.enter(arrivals)
        while ledger.agenda.stale:
            ledger.settle()
    return table_of(ledger.books.rows(-math.inf, math.inf)).facts


@pytest.mark.parametrize("rounds_in_a_step", [1, ROUNDS])
def test_totals_that_partly_overlap_count_alike_in_steps_of_any_size(
    decisions, monkeypatch, rounds_in_a_step
):
    monkeypatch.setattr(backlog, "_ROUNDS_IN_THE_FIRST_STEP", rounds_in_a_step)
    hours = [(0, 4, 6), (4, 2, 2), (5.5, 10, 1)]  # The first two end together.
    readings = [Reading(T0 + start * HOUR, value, n * HOUR) for start, value, n in hours]
    facts = facts_after(decisions, [[Arrival("load/a", readings)]])
    assert facts.load[:6, 0] == pytest.approx([(4 * 6 - 2 * 2) / 4] * 4 + [2, (2 + 10) / 2])


def test_a_moving_average_is_not_taken_for_readings_that_span_rounds(decisions):
    hourly = [[Arrival("load/a", [Reading(T0 + h * HOUR, h, 2 * HOUR)])] for h in range(10)]
    facts = facts_after(decisions, hourly)
    assert facts.load[:11, 0].tolist() == [*range(10), 9]
    assert facts.load_spread_since[:11, 0].tolist() == [0] * 9 + [T0 + 9 * HOUR] * 2


def running_totals(loads, step, issued=lambda number: None):
    """The mean since the first round began, after each of these loads."""
    return [
        Arrival("load/a", [Reading(T0, sum(loads[:n]) / n, n * step, issued(n))])
        for n in range(1, len(loads) + 1)
    ]


@pytest.mark.parametrize("seed", seeds(10, 2))
def test_running_totals_give_each_round_what_they_rose_by(decisions, seed):
    dice = random.Random(seed)
    loads = [dice.uniform(0, 20) for _ in range(3 * ROUNDS)]
    totals = running_totals(loads, HOUR / 3, dice.choice([lambda n: None, lambda n: T0 + n]))
    dice.shuffle(totals)
    expected = pytest.approx([sum(loads[3 * hour : 3 * hour + 3]) / 3 for hour in range(ROUNDS)])
    assert facts_after(decisions, [totals]).load[:, 0] == expected
    assert facts_after(decisions, [[each] for each in totals]).load[:, 0] == expected


def test_a_running_total_that_falls_and_rises_again_counts_once(decisions):
    totals = running_totals([10, 10, 10, -1, 1, 10, 10, 10, 10, 10], HOUR)
    assert facts_after(decisions, [totals]).load[:10, 0] == pytest.approx(
        [10, 10, 10, 0, 0, 10, 10, 10, 10, 10]
    )


def test_the_last_running_total_can_correct_the_others(decisions):
    final = Arrival("load/a", [Reading(T0, 4.5, 10 * HOUR, issued=T0)])
    facts = facts_after(decisions, [running_totals([10] * 9, HOUR), [final]])
    assert facts.load[:10, 0] == pytest.approx([5] * 9 + [0])


@pytest.mark.parametrize("seed", seeds(40, 2))
def test_overlapping_readings_give_the_same_facts_in_any_order(decisions, seed):
    dice = random.Random(seed)
    for _ in range(10):
        found = {}
        for _ in range(dice.randrange(2, 16)):
            name = dice.choice(["load/a", "usage/a", "price/a"])
            time = T0 + dice.randrange(2 * ROUNDS) * HOUR / 2
            duration = dice.choice([None, HOUR / 2, HOUR, 2 * HOUR, 2 * HOUR, 6 * HOUR])
            issued = dice.choice([None, T0, T0 + 1])
            reading = Reading(time, dice.uniform(0, 20), duration, issued)
            found[name, time] = Arrival(name, [reading])
        if dice.random() < 0.5:
            start = T0 + dice.randrange(ROUNDS) * HOUR / 2
            for halves in dice.sample(range(1, ROUNDS + 1), dice.randrange(7, 13)):
                issued = dice.choice([None, T0, T0 + 1])
                reading = Reading(start, dice.uniform(8, 12), halves * HOUR / 2, issued)
                found["load/a", start, halves] = Arrival("load/a", [reading])
            found.pop(("load/a", start), None)
        arrivals = dice.sample(list(found.values()), len(found))
        together = facts_after(decisions, [arrivals])
        one_by_one = facts_after(decisions, [[each] for each in arrivals])
        for fact in FACTS:
            expected = pytest.approx(getattr(together, fact), rel=1e-12, abs=1e-9)
            assert getattr(one_by_one, fact) == expected, (fact, arrivals)
