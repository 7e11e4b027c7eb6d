import json

import pytest

from fairobd_sim.paper import theorems
from tests.support.cli import refusal, run
from tests.support.fleets import public, write_config


@pytest.mark.parametrize("policy", theorems.POLICIES)
@pytest.mark.parametrize("rounds", [16, 256])
def test_no_policy_escapes_the_lower_bounds(policy, rounds):
    assert theorems.regret_adversary(policy, rounds) >= 1 / (16 * theorems.CURVATURE)
    assert theorems.ratio_adversary(policy, rounds) >= rounds / (6 + 4 / rounds)


@pytest.mark.soak
def test_without_switching_the_regret_vanishes():
    short, long = (theorems.regret_without_switching(rounds) for rounds in (168, 8 * 168))
    assert 0 < long < short / 2


@pytest.mark.parametrize("switching", [1, 1000])
def test_with_switching_the_cost_is_within_the_proven_ratio(switching):
    measured, proven = theorems.ratio_with_switching(switching, 336)
    assert proven == pytest.approx((1 + (1 + 4 * switching / 20) ** 0.5) / 2)
    assert 1 < measured < proven


def test_check_gives_the_ratio_or_why_there_is_none(tmp_path):
    def said(**policy):
        return run("check", "-c", write_config(tmp_path, policy=policy)).stdout

    assert 'does not apply. It needs policy.learning_rate = "theory"' in said()
    assert "ratio of 7.589" in said(learning_rate="theory", initial_dual=0, lambda2="theory")
    assert "ratio of 51 " in said(learning_rate="theory", initial_dual=0)
    assert "lambda1" in said(learning_rate="theory", initial_dual=0, lambda1=2)


def test_the_reported_deviation_is_the_least_that_leaves_the_optimum_free():
    def optimum(*settings):
        options = ["--json", "--policy", "opt", "--window", 72, "--stride", 999]
        return json.loads(run("replay", *options, *settings).stdout)["policies"][0]

    def within(deviation):
        return ["--set=benchmark.frame=24", f"--set=benchmark.deviation={deviation}"]

    free = optimum()
    assert optimum(*within(free["deviation"]))["total"] == pytest.approx(free["total"], rel=1e-6)
    held = optimum(*within(0.5 * free["deviation"]))
    assert held["deviation"] == pytest.approx(0.5 * free["deviation"], rel=1e-3)
    assert held["total"] > free["total"] * (1 + 1e-5)
    assert "infeasible" in refusal("replay", "--policy", "opt", *within(0))


@pytest.mark.parametrize("norm", [1, 2, 4])
def test_the_defaults_come_within_two_percent_of_the_optimum_on_the_papers_week(norm):
    folder = public("paper-week")
    done = run(
        "replay", "--json", "-c", folder / "fleet.toml", "--trace", folder / "trace.csv",
        "--window", 72, "--stride", 24, f"--set=cost.norm={norm}",
        "--policy=fairobd", "--policy=opt",
    )  # fmt: skip
    assert 0 < json.loads(done.stdout)["policies"][0]["gap"] < 0.02
