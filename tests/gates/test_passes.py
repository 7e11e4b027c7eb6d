"""A gate's passes, on a stand-in for a scheduler."""

import asyncio

import pytest

from fairobd.features.queues.jobs import Job, Run
from fairobd.features.queues.rule import Limit
from fairobd.features.queues.settings import Queue
from fairobd.gates import gate
from fairobd.gates.passes import choose
from fairobd.gates.scheduler import SchedulerError, Snapshot
from tests.support.fleets import config

QUEUE = Queue(name="q", site="a", capacity=8, kw_per_unit=1, wait="1h", pause=True)
PAUSED = Job("paused", 0, 6, runs=(Run(0, 10),), is_kept=True)
HELD, DUE = Job("held", 0, 1, is_kept=True), Job("due", 0, 1, wait=5, is_kept=True)


@pytest.mark.parametrize(
    ("lends", "limit", "chosen"),
    [
        (False, 4, {"release": ["due", "held"]}),
        (True, 4, {"release": ["due"]}),
        (True, 8, {"resume": ["paused"], "release": ["due", "held"]}),
    ],
)
def test_only_due_jobs_may_take_a_paused_jobs_units(lends, limit, chosen):
    snapshot = Snapshot([PAUSED, HELD, DUE], lends_paused_units=lends)
    assert choose(snapshot, QUEUE, Limit(limit), 20, 21) == chosen


@pytest.mark.parametrize("fault", [SchedulerError, KeyError])
def test_a_move_that_always_fails_stops_neither_the_gate_nor_other_moves(fault, monkeypatch):
    resumed, twice = [], asyncio.Event()

    class Failing:
        async def snapshot(self):
            return Snapshot([])

        async def make(self, move, names):
            if move == "pause":
                raise fault("no")
            resumed.extend(names)
            if len(resumed) == 2:
                twice.set()
            return []

    monkeypatch.setattr(gate, "choose", lambda *_: {"pause": ["a"], "resume": ["b"]})
    monkeypatch.setattr(gate, "between_passes", lambda *_: 0.01)
    monkeypatch.setattr(gate.Gate, "_stay_connected", lambda _: twice.wait())
    asyncio.run(asyncio.wait_for(gate.Gate(config(), QUEUE, Failing()).run(), 10))
    assert resumed[:2] == ["b", "b"]
