"""Which limit a gate obeys."""

import json

import pytest

from fairobd.features.queues.rule import Limit
from fairobd.gates.orders import Orders
from fairobd.times import format_time
from tests.support.fleets import HOUR, T0, config


def orders(now=T0, clock="wall", **sections):
    return Orders(config(inputs={"clock": clock}, **sections), "q", now)


def decision(limit, sequence=1, time=T0, at=None, revision=0, queue="q"):
    heading = {"time": format_time(time), "at": format_time(at or time), "duration": HOUR}
    part = {"queues": {queue: {"limit": limit, "at_once": None}}}
    return json.dumps(heading | part | {"sequence": sequence, "revision": revision}).encode()


def test_a_gate_that_has_heard_nothing_changes_nothing_for_two_rounds():
    assert orders().limit(T0 + 2 * HOUR - 1) is None
    assert orders().limit(T0 + 2 * HOUR) == Limit()


def test_a_limit_lasts_for_two_rounds():
    gate = orders()
    gate.hear(decision(5), False, T0 + 1)
    assert gate.limit(T0 + 2 * HOUR) == Limit(5)
    assert gate.next_change(T0 + 2 * HOUR) == T0 + 2 * HOUR + 1
    assert gate.limit(T0 + 2 * HOUR + 1) == Limit()


@pytest.mark.parametrize(("hours", "limit"), [(1.9, Limit(5)), (2.1, Limit())])
def test_a_retained_decision_is_judged_by_its_own_time(hours, limit):
    gate = orders(now := T0 + hours * HOUR)
    gate.hear(decision(5), True, now)
    assert gate.limit(now) == limit


def test_a_decision_that_comes_again_is_no_news_but_a_new_stores_is():
    gate = orders()
    gate.hear(decision(5, sequence=8, time=T0 + HOUR), False, T0 + HOUR)
    gate.hear(decision(7, sequence=7), False, T0 + HOUR + 1)
    gate.hear(decision(5, sequence=8, time=T0 + HOUR), False, T0 + 2 * HOUR)
    assert [gate.limit(T0 + n * HOUR) for n in (2, 3)] == [Limit(5), Limit()]
    gate.hear(decision(9, sequence=1, time=T0 + 3 * HOUR), False, T0 + 3 * HOUR)
    assert gate.limit(T0 + 3 * HOUR) == Limit(9)


def test_a_limit_that_is_changed_by_hand_is_obeyed_at_once():
    gate = orders()
    gate.hear(decision(5), False, T0)
    gate.hear(decision(2).replace(b', "at_once": null', b""), False, T0)
    assert gate.limit(T0) == Limit(2, 2)


def test_a_round_that_is_decided_ahead_waits_for_its_start_but_its_revision_does_not():
    gate, ahead = orders(), {"time": T0 + HOUR, "at": T0 + HOUR - 300}
    gate.hear(decision(5), False, T0)
    gate.hear(decision(6, 2, **ahead), False, ahead["at"])
    assert [gate.limit(T0 + HOUR - n) for n in (1, 0)] == [Limit(5), Limit(6)]
    gate.hear(decision(0, 3, revision=1, **ahead), False, ahead["at"] + 1)
    assert [gate.limit(T0 + HOUR - n) for n in (299, 0)] == [Limit(0), Limit(0)]


def test_on_the_event_clock_a_decision_applies_when_it_comes():
    gate = orders(clock="event")
    gate.hear(decision(5, time=T0 + 50 * HOUR, at=T0), False, T0)
    assert gate.limit(T0) == Limit(5)


def test_nothing_is_kept_back_for_a_removed_queue_or_a_shadow():
    gate, shadow = orders(), orders(mqtt={"shadow": True})
    gate.hear(decision(0, queue="other"), False, T0)
    shadow.hear(decision(0), False, T0)
    assert gate.limit(T0) == shadow.limit(T0) == Limit()


@pytest.mark.parametrize(
    "payload", [b"", b"[]", b"{}", b"\xff", decision("many"), decision(10**400), decision(1, None)]
)
def test_anything_else_is_refused(payload):
    with pytest.raises(ValueError):  # noqa: PT011
        orders().hear(payload, False, T0)
