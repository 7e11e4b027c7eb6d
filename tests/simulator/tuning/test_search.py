import json
from itertools import product

import numpy as np
import pytest

from fairobd.config.file import load_config
from fairobd_sim.backtest.replay import Method, replay
from fairobd_sim.traces.synthetic import synthetic_trace
from fairobd_sim.tuning.trial import Performance
from tests.support.cli import refusal, run
from tests.support.fleets import config, public, sites, write_config, write_trace

LARGE = sites(a={"capacity": 40}, b={"capacity": 50}, c={"capacity": 60})


@pytest.fixture
def files(tmp_path):
    path = write_config(tmp_path, site=LARGE, fleet={"episode": "24h"}, cost={"imbalance": "auto"})
    trace = synthetic_trace(load_config(path).settings, rounds=48)
    return "--config", path, "--trace", write_trace(tmp_path / "trace.csv", trace)


def test_auto_weights_are_the_papers_at_the_fleets_size():
    auto = {"imbalance": "auto", "switching": "auto"}
    fleet = config(site=LARGE, cost=auto, fleet={"mw_per_unit": 2, "round": "15m"})
    assert fleet.weights == {"imbalance": 0.4, "switching": 40}
    assert (fleet.model.doubts(), config().weights) == ([], {"imbalance": 10, "switching": 1000})


def test_check_and_replay_say_what_to_write_for_weights_of_another_size(files):
    advice = 'write switching = "auto", which is 20 here'
    assert advice in run("check", *files[:2]).stderr
    assert advice in run("replay", *files, "--policy", "robd").stderr
    assert run("check", *files[:2], "--set", "cost.switching=4.6").stderr == ""


def test_what_is_written_meets_the_targets_and_keeps_the_comments(files, tmp_path):
    path = files[1]
    text = path.read_text().replace("[cost]", "# Café\n[cost]\nfairness = 1  # ours")
    path.write_text(text, newline="\r\n")
    found = json.loads(run("tune", *files, "--burden-cut=0.05", "--write", "--json").stdout)
    assert found["settings"]["cost.fairness"] == load_config(path).cost.fairness
    assert all(comment in path.read_bytes() for comment in ("# Café\r\n".encode(), b"# ours\r\n"))

    policies, csv = ("--policy=fairobd", "--policy=proportional"), tmp_path / "decisions.csv"
    replayed = run("replay", *files, *policies, "--json", "--decisions", csv)
    ours, theirs = json.loads(replayed.stdout)["policies"]
    load = np.loadtxt(csv, delimiter=",", skiprows=1, usecols=(3, 4, 5), max_rows=48)
    steps = np.diff(load, axis=0)
    moves = (np.abs(steps).sum() - np.abs(steps.sum(axis=1)).sum()) / 2 / load[1:].sum()
    assert found["moves"] == pytest.approx(moves)
    assert moves <= 0.03
    assert 1 - ours["worst_burden"] / theirs["worst_burden"] >= 0.05
    assert (found["bill"], len(found["episodes"])) == (pytest.approx(ours["electricity"]), 2)


@pytest.mark.soak
def test_a_target_out_of_reach_gets_the_nearest_and_changes_nothing(files):
    before = files[1].read_bytes()
    done = run("tune", *files, "--burden-cut=0.95", "--write", expect=1)
    assert ("The nearest give" in done.stderr, "median" in done.stdout) == (True, True)
    assert files[1].read_bytes() == before
    assert "fractions" in refusal("tune", *files, "--burden-cut=12")


@pytest.mark.soak
def test_it_searches_within_the_promise_and_says_when_that_may_limit_the_cut(files):
    promised = *files, "--set=promise.leeway=1h"
    found = json.loads(run("tune", *promised, "--burden-cut=0", "--json").stdout)
    weights = [f"--set={key}={weight}" for key, weight in found["settings"].items()]

    def replayed(*options):
        done = run("replay", *options, *weights, "--policy=fairobd", "--json")
        return json.loads(done.stdout)["policies"][0]

    assert found["promise"]["broken_rounds"] == 0
    assert found["bill"] == pytest.approx(replayed(*promised)["bill"])
    assert found["bill"] > 1.01 * replayed(*files)["bill"]

    done = run("tune", *promised, "--burden-cut=0.95", expect=1)
    assert "the promise held in every round" in done.stdout
    assert "The promise may be what limits the cut" in done.stderr


@pytest.mark.slow
def test_the_report_names_a_policy_that_would_have_done_better(files, tmp_path):
    page, chosen = tmp_path / "report.html", ("--policy=hitmin", "--policy=robd")
    done = run("replay", *files, *chosen, "--set=policy.kind=hitmin", "--report", page)
    assert "would have done better than hitmin" in done.stdout
    assert "would have done better than hitmin" in page.read_text()
    assert "done better" not in run("replay", *files, *chosen, "--set=policy.kind=robd").stdout


@pytest.mark.soak
def test_on_us_2023_it_finds_the_known_least_bill():
    folder = public("us-2023")
    done = run("tune", "-c", folder / "fleet.toml", "--trace", folder / "trace.csv", "--json")
    assert json.loads(done.stdout)["bill"] <= 1.015 * 1318


@pytest.mark.soak
def test_no_point_of_a_fine_grid_does_much_better(files):
    settings = load_config(files[1]).settings
    trace = synthetic_trace(settings, rounds=48)

    def run_of(policy, **cost):
        return replay(settings.changed(cost=cost), trace, [policy], Method())[0].runs[0]

    baseline, axes = run_of("proportional"), (np.geomspace(0.1, 100, 25), np.geomspace(0.3, 50, 25))
    grid = [
        Performance.of(run_of("fairobd", switching=s, fairness=f), baseline)
        for s, f in product(*(axis.tolist() for axis in axes))
    ]
    for cut, moves in ((0.05, 0.03), (0.12, 0.01), (0, 0.2)):
        least = min(each.bill for each in grid if each.burden_cut >= cut and each.moves <= moves)
        done = run("tune", *files, f"--burden-cut={cut}", f"--moves={moves}", "--json")
        assert json.loads(done.stdout)["bill"] <= 1.015 * least
