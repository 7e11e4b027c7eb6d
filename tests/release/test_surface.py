import csv
import tomllib

import pytest

from tests.release import surface
from tests.release.pins import (
    INPUTS,
    columns,
    depends_on_a_solver,
    is_no_worse,
    lost,
    lost_since_any_release,
    recorded,
)


@pytest.mark.parametrize("part", surface.PARTS)
def test_all_that_the_release_offered_is_still_there(part, tmp_path):
    assert lost_since_any_release("surface", part, surface.PARTS[part](tmp_path)) == []


@pytest.mark.parametrize("case", surface.REPLAYS)
def test_a_replay_allocates_as_the_release_did(case, tmp_path):
    (lines,) = recorded("replays", case).values()
    configuration = tomllib.loads((INPUTS / f"{surface.REPLAYS[case][0]}.toml").read_text())
    path = surface.replayed(case, tmp_path / "decisions.csv")
    assert lost(columns(lines[0]), columns(path.read_text())) == []
    for then, now in zip(csv.DictReader(lines), surface.rows_of(path), strict=True):
        place = {key: then[key] for key in ("policy", "window", "time", "at") if key in then}
        assert lost(place, now) == []
        if depends_on_a_solver(configuration, then["policy"]):
            continue
        loads = [key for key in then if key.startswith(("allocation:", "route:"))]
        expected = pytest.approx([float(then[key]) for key in loads], abs=1e-6)
        assert [float(now[key]) for key in loads] == expected, place


@pytest.mark.slow
@pytest.mark.parametrize("case", surface.REPLAYS)
def test_no_policy_costs_more_than_it_did_and_the_optimum_is_the_same(case):
    then, now = recorded("totals", case)["0.3.0"], surface.totals(case)
    assert now["opt"] == pytest.approx(then["opt"], rel=1e-5)
    assert [policy for policy in then if not is_no_worse(now[policy], then[policy])] == []


def test_additions_pass_while_losses_and_changes_do_not():
    then = {"flag": {"default": 1, "choices": ["a", "b"]}}
    assert lost(then, {"flag": {"default": 1, "choices": ["c", "b", "a"]}, "new": 0}) == []
    assert lost(then, {"renamed": then["flag"]}) == ["/flag is gone"]
    assert lost(then, {"flag": {"default": 2, "choices": ["a"]}}) == [
        "/flag/default was 1, and is 2",
        "/flag/choices lacks 'b'",
    ]
