"""`fleet.start = "baseline"` beside the other settings, on a real store."""

import pytest

from tests.support.cli import assert_verified, run
from tests.support.fleets import HOUR, T0, allocations, sites
from tests.support.stores import Stored

BASELINE = {"start": "baseline"}
SIZES = {"a": {"capacity": 1}, "b": {"capacity": 2}, "c": {"capacity": 3}}


def slow_sites(**changes):
    """Their ramp limits keep the first decision within 0.01 of where they start."""
    return sites(**{x: size | {"ramp": 0.01} | changes.get(x, {}) for x, size in SIZES.items()})


@pytest.mark.parametrize(
    ("sections", "start"),
    [
        ({}, [0.5, 1, 1.5]),
        ({"mqtt": {"shadow": True}}, [0.5, 1, 1.5]),
        ({"policy": {"kind": "planner"}}, [0.5, 1, 1.5]),
        ({"inputs": {"clock": "wall"}, "tracking": {"enabled": True}}, [0.5, 1, 1.5]),
        ({"inputs": {"headroom": 0.2}}, [0.6, 1.2, 1.8]),
        ({"site": slow_sites(a={"minimum": 1})}, [1, 0.75, 1.25]),  # b and c give up 0.25 each.
        ({"site": slow_sites(b={"initial": 2}, c={"initial": 1})}, [0, 2, 1]),
    ],
)
def test_the_first_decision_moves_on_from_the_start_and_is_verified(tmp_path, sections, start):
    with Stored(tmp_path, **{"fleet": BASELINE, "site": slow_sites()} | sections) as stored:
        first = allocations(stored.decide(T0, 3))
        assert stored.controller.last.before.policy.action == pytest.approx(start)
        assert first == pytest.approx(start, abs=0.0101)
    assert_verified(stored.path, 1)


def test_an_override_in_the_first_round_moves_load_from_the_start(tmp_path):
    with Stored(tmp_path, fleet=BASELINE, site=slow_sites()) as stored:
        stored.deliver(("override", {"id": "1", "site": "a", "action": "drain"}))
        first = allocations(stored.decide(T0, 3))
        assert stored.controller.last.before.policy.action == pytest.approx([0.5, 1, 1.5])
        assert (first[0], sum(first)) == pytest.approx((0, 3))
    assert_verified(stored.path, 1)


@pytest.mark.parametrize("starts", [("baseline", "empty"), ("empty", "baseline")])
def test_a_restart_or_an_edit_of_the_setting_does_not_start_again(tmp_path, starts):
    with Stored(tmp_path, fleet={"start": starts[0]}) as stored:
        carried = allocations(stored.decide(T0, 1.5, (10, 300, 300)))
        for hour, start in enumerate(starts, 1):
            stored.restart(fleet={"start": start})
            decided = allocations(stored.decide(T0 + hour * HOUR, 1.5, (10, 300, 300)))
            assert stored.controller.last.before.policy.action == pytest.approx(carried)
            assert carried[0] > 0.55  # So it is not the split by capacity.
            carried = decided
    assert_verified(stored.path, 3)


def test_a_pool_starts_from_serving_all_demand(tmp_path):
    pool = {
        "site": [{"name": "a", "capacity": 100}],
        "region": [{"name": "north"}, {"name": "south"}],
        "cost": {"shortfall": 1},
    }
    readings = {"price/a": 50, "demand/north": 10, "demand/south": 30}
    with Stored(tmp_path, fleet=BASELINE, **pool) as stored:
        stored.deliver(*((name, {"time": T0, "value": x}) for name, x in readings.items()))
        assert stored.controller.last.before.policy.action == pytest.approx([40])
    assert "each change is from serving all demand" in run("explain", "-c", stored.path).stdout
    assert_verified(stored.path, 1)
