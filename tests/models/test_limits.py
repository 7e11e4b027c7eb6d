"""Capacity, override, workload, minimum, ramp: in that order."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fairobd.errors import Refused
from fairobd.inputs.overrides import Override
from tests.support.fleets import HOUR, T0, Bench, allocations, sites

DEAR_A = (5000, 80, 70)


def order(bench, site, action, value=None, id=None, expires=None):
    override = Override(id or f"{action} {site}", site, action, value, "because", expires)
    bench.controller.overrides.apply(override, bench.now)
    return bench.tick()


def test_a_minimum_and_a_ramp_hold():
    bench = Bench(site=sites(a={"minimum": 0.2}, b={"ramp": 0.1, "initial": 0.3}))
    assert allocations(bench.decide(T0, 1.5, DEAR_A)) == pytest.approx([0.2, 0.4, 0.9])


def test_a_minimum_yields_to_a_small_workload():
    decision = Bench(site=sites(a={"minimum": 0.5})).decide(T0, 0.3, DEAR_A)
    assert allocations(decision) == pytest.approx([0.3, 0, 0])
    assert decision["surplus"] == 0


def test_a_ramp_yields_to_the_workload_and_to_a_minimum():
    ramped = {name: {"ramp": 0.1} for name in "abc"}
    decision = Bench(site=sites(**ramped)).decide(T0, 1.5, DEAR_A)
    assert (allocations(decision)[0], decision["unserved"]) == (pytest.approx(0.1), 0)
    decision = Bench(site=sites(a={"ramp": 0.1, "minimum": 0.4})).decide(T0, 1.5, DEAR_A)
    assert allocations(decision)[0] == pytest.approx(0.4)


def test_a_capacity_just_lowered_wins_over_a_ramp():
    bench = Bench(site=sites(a={"initial": 1, "capacity": 0.3, "ramp": 0.1}))
    assert allocations(bench.decide(T0))[0] == pytest.approx(0.3)


def test_an_override_wins_over_the_workload_but_not_over_capacity():
    bench = Bench(site=sites(a={"minimum": 0.5}))
    bench.decide(T0, 2.5)
    (drained,) = order(bench, "a", "drain")
    assert (allocations(drained), drained["unserved"]) == ([0, 1, 1], 0.5)
    order(bench, "b", "pin", 7)
    pinned = bench.decide(T0 + HOUR, 0.25)
    assert (allocations(pinned), pinned["surplus"]) == ([0, 1, 0], 0.75)


def test_an_override_and_its_expiry_revise_the_round_and_the_dual_steps_once():
    bench, undisturbed = Bench(), Bench()
    first = bench.decide(T0)
    (capped,) = order(bench, "b", "cap", 0.1, expires=T0 + 60)
    assert (capped["time"], capped["sequence"], capped["revision"]) == (first["time"], 2, 1)
    assert allocations(capped)[1] == pytest.approx(0.1)
    assert capped["overrides"][0]["reason"] == "because"
    assert bench.controller.next_due(bench.now) == T0 + 60

    (restored,) = bench.tick(T0 + 60)
    assert (restored["revision"], restored["overrides"]) == (2, [])
    assert allocations(restored) == pytest.approx(allocations(first))
    undisturbed.decide(T0)
    ours, theirs = bench.decide(T0 + HOUR), undisturbed.decide(T0 + HOUR)
    assert all(ours["sites"][name] == pytest.approx(theirs["sites"][name]) for name in "abc")


def test_a_repeated_override_is_harmless_even_after_a_clear():
    bench = Bench()
    bench.decide(T0)
    assert len(order(bench, "a", "drain") + order(bench, "a", "drain")) == 1
    assert len(order(bench, "a", "clear") + order(bench, "a", "drain")) == 1
    assert bench.controller.last.overrides == ()


def test_an_override_that_has_expired_is_refused():
    with pytest.raises(Refused, match="expired"):
        order(Bench(), "a", "drain", expires=T0 - 1)


def test_with_no_load_a_drained_site_gets_no_share():
    bench = Bench()
    order(bench, "a", "drain")
    assert [site["share"] for site in bench.decide(T0, 0)["sites"].values()] == [0, 0.5, 0.5]


@given(st.integers(0, 2**32 - 1), st.sampled_from(["fairobd", "hitmin", "proportional"]))
def test_no_mix_of_limits_makes_a_round_infeasible(seed, kind):
    random = np.random.default_rng(seed)
    keys = ("capacity", "minimum", "ramp", "initial")
    limits = {name: dict(zip(keys, random.uniform(0, 2, 4), strict=True)) for name in "abc"}
    bench = Bench(site=sites(**limits), policy={"kind": kind})
    order(bench, "a", random.choice(["drain", "cap", "pin", "clear"]), None)
    order(bench, "b", random.choice(["cap", "pin"]), random.uniform(0, 2))
    for hour in range(3):
        decision = bench.decide(T0 + hour * HOUR, random.uniform(0, 4))
        served = decision["workload"] - decision["unserved"] + decision["surplus"]
        assert sum(allocations(decision)) == pytest.approx(served)
        assert all(0 <= decision["sites"][n]["allocation"] <= limits[n]["capacity"] for n in "abc")
