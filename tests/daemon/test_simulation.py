"""Seeded faults against the controller, and then the daemon's whole loop, on a real store."""

import asyncio
import random
from collections import Counter
from types import SimpleNamespace

import pytest

from fairobd.daemon.link import Link
from fairobd.daemon.term import Term
from fairobd.store.ledger.books import StoredBooks
from fairobd.times import parse_time
from tests.support.cli import assert_verified
from tests.support.fleets import HOUR, T0, round_values
from tests.support.simulation import STEPS, World
from tests.support.soak import seeds
from tests.support.stores import Stored

ROUNDS = 12


def messages(dice):
    def rates():
        return [dice.uniform(1, 100) for _ in range(3)]

    return [
        (name, {"time": T0 + hour * HOUR, "value": value})
        for hour in range(ROUNDS)
        for name, value in round_values(dice.uniform(0, 3.5), rates(), rates()).items()
    ]


@pytest.mark.parametrize("seed", seeds(12, quick=3))
def test_reordering_duplicates_delays_and_restarts_change_no_decision(tmp_path_factory, seed):
    dice = random.Random(seed)
    sent = messages(dice)
    with Stored(tmp_path_factory.mktemp("calm"), fleet={"episode": "5h"}) as calm:
        calm.deliver(*sent)

    first_workload = sent[6]  # It decides which round is the first, so it is not overtaken.
    delayed = sorted(
        enumerate(sent * 2), key=lambda each: each[0] % len(sent) + dice.uniform(0, 25)
    )
    with Stored(tmp_path_factory.mktemp("rough"), fleet={"episode": "5h"}) as rough:
        for message in [first_workload, *(message for _, message in delayed)]:
            rough.now += dice.uniform(0, 1)  # Well within the grace.
            rough.deliver(message)
            if dice.random() < 0.05:
                rough.restart()
    assert len(rough.decisions) == ROUNDS
    for ours, theirs in zip(rough.decisions, calm.decisions, strict=True):
        assert (ours["time"], ours["degraded"]) == (theirs["time"], [])
        assert all(ours["sites"][n] == pytest.approx(theirs["sites"][n], abs=1e-9) for n in "abc")


@pytest.mark.parametrize("seed", seeds(12, quick=3))
def test_under_clock_jumps_and_losses_rounds_stay_in_order_and_verify(tmp_path, seed):
    dice = random.Random(seed)
    with Stored(tmp_path, inputs={"clock": "wall", "lead": dice.choice(["0s", "90m"])}) as stored:
        for index, message in enumerate(messages(dice)):
            jump = dice.choice([-3 * HOUR, 3 * HOUR]) if dice.random() < 0.04 else 0
            stored.now = T0 + index * HOUR / 7 + jump
            stored.deliver(*[message] * dice.choice([0, 1, 1, 1, 2]))
            if dice.random() < 0.05:
                order = {
                    "id": str(index),
                    "site": "a",
                    "action": "drain",
                    "expires": stored.now + 900,
                }
                stored.deliver(("override", order))
            if dice.random() < 0.05:
                stored.restart()
    decisions = stored.decisions
    places = [(parse_time(decision["time"]), decision["revision"]) for decision in decisions]
    assert places == sorted(set(places))
    assert [decision["sequence"] for decision in decisions] == list(range(1, len(decisions) + 1))
    assert len(decisions) >= 3
    assert_verified(stored.path, len(stored.decisions))


@pytest.mark.soak
def test_a_seed_of_faults_in_the_whole_loop_replays_exactly(tmp_path_factory, monkeypatch):
    one, other = (World(tmp_path_factory.mktemp("run"), monkeypatch, 0, 20).run() for _ in "12")
    assert (one.heard, one.faults) == (other.heard, other.faults)


@pytest.mark.soak
def test_a_thousand_faults_at_every_step_of_the_whole_loop(tmp_path_factory, monkeypatch):
    met, calm_outages = Counter(), 0
    for seed in range(1, 11):
        print("seed", seed)
        world = World(tmp_path_factory.mktemp("run"), monkeypatch, seed, 100).run()
        met += world.faults
        calm_outages += world.calm_outages
    assert calm_outages >= 10
    assert met.total() == 1000
    assert set(met) == {(step, kind) for step, (_, kinds) in STEPS.items() for kind in kinds}


def acknowledge_at_once(monkeypatch):
    deliver = Term._deliver

    def early(term, arrived):
        arrived.acknowledge()
        deliver(term, arrived._replace(session=SimpleNamespace(acknowledge=lambda _: None)))

    monkeypatch.setattr(Term, "_deliver", early)


def forget_the_ledgers_agenda(monkeypatch):
    monkeypatch.setattr(StoredBooks, "put_agenda", lambda *_: None)


def never_send_again(monkeypatch):
    serve = Link._serve

    def as_if_all_were_delivered(link, *arguments):
        link._storage.delivered = link._last_sequence
        return serve(link, *arguments)

    monkeypatch.setattr(Link, "_serve", as_if_all_were_delivered)


def freeze_without_the_broker(monkeypatch):
    handle = Term._handle_what_has_arrived

    async def only_while_connected(term):
        while not term._vitals.connected:
            await asyncio.sleep(0.5)
        return await handle(term)

    monkeypatch.setattr(Term, "_handle_what_has_arrived", only_while_connected)


@pytest.mark.soak
@pytest.mark.parametrize(
    ("plant", "finding"),
    [
        (acknowledge_at_once, "acknowledged, but not stored"),
        (forget_the_ledgers_agenda, "meter reading was lost"),
        (never_send_again, "decision was lost"),
        (freeze_without_the_broker, "froze without the broker"),
    ],
)
def test_the_simulation_catches_a_planted_fault(tmp_path, monkeypatch, plant, finding):
    plant(monkeypatch)
    with pytest.raises(AssertionError, match=finding):
        World(tmp_path, monkeypatch, 1, 100).run()
