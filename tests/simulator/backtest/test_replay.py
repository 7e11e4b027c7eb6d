import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from fairobd_sim.backtest.online import decisions_on
from fairobd_sim.backtest.replay import Method, replay
from fairobd_sim.traces.synthetic import synthetic_trace
from tests.support.cli import refusal, run
from tests.support.fleets import HOUR, config, sites, write_config, write_trace

SETTINGS = config(fleet={"episode": "24h"}).settings
TRACE = synthetic_trace(SETTINGS, rounds=60)


@pytest.mark.soak
def test_with_no_options_it_compares_every_policy_and_none_beats_the_optimum():
    rows = {row["policy"]: row for row in json.loads(run("replay", "--json").stdout)["policies"]}
    assert rows.keys() >= {"fairobd", "robd", "dmd", "hitmin", "proportional", "opt", "fairopt"}
    assert min(rows, key=lambda name: rows[name]["total"]) == "opt"
    assert min(rows, key=lambda name: rows[name]["fairness"]) == "fairopt"
    assert min(rows, key=lambda name: rows[name]["hitting"]) == "hitmin"
    assert rows["robd"]["gap"] == pytest.approx(rows["robd"]["total"] / rows["opt"]["total"] - 1)
    shown = run("replay", "--policy", "opt", "--policy", "robd").stdout
    assert f"{rows['robd']['gap']:.1%}" in shown
    assert "synthetic" in shown


def test_changing_the_future_changes_no_earlier_decision():
    values = TRACE.values.copy()
    values[30:] *= np.random.default_rng(0).uniform(0.2, 1, values[30:].shape)
    before, after = (
        np.array([d.allocation for d in decisions_on(trace, SETTINGS)])
        for trace in (TRACE, replace(TRACE, values=values))
    )
    assert np.array_equal(before[:30], after[:30])
    assert not np.allclose(before[30], after[30])


def test_fairness_is_scored_for_each_episode_and_weighted_by_its_length():
    decisions = list(decisions_on(TRACE, SETTINGS))
    (result,) = replay(SETTINGS, TRACE, ["fairobd"], Method())
    ends = [decisions[index].costs.fairness for index in (23, 47, 59)]
    assert result.mean("fairness") == pytest.approx(np.average(ends, weights=[24, 24, 12]))
    assert result.mean("hitting") == pytest.approx(np.mean([d.costs.hitting for d in decisions]))
    assert result.mean("switching") == pytest.approx(
        np.mean([d.costs.switching for d in decisions])
    )


def test_a_window_knows_nothing_of_the_rounds_before_it():
    (windowed,) = replay(SETTINGS, TRACE, ["fairobd"], Method(window=30, stride=10))
    alone = TRACE.between(TRACE.times[10], TRACE.times[40])
    (fresh,) = replay(SETTINGS, alone, ["fairobd"], Method(window=30))
    assert len(windowed.runs) == 4
    assert np.array_equal(windowed.runs[1].allocation, fresh.runs[0].allocation)


def test_gaps_are_treated_as_the_daemon_treats_them_and_reported(tmp_path):
    kept = np.r_[0:10, 12:30, 40:60]
    values = TRACE.values[kept]
    values[[5, -1], 1] = np.nan
    trace = write_trace(tmp_path / "t.csv", replace(TRACE, times=TRACE.times[kept], values=values))
    done = run("replay", "--json", "--config", write_config(tmp_path), "--trace", trace)
    result = json.loads(done.stdout)
    assert (result["rounds"], result["degraded_rounds"], result["passed_over_rounds"]) == (
        60,
        4,
        10,
    )
    assert min(result["policies"], key=lambda row: row["total"])["policy"] == "opt"
    assert "price:a is empty in 2 rows" in done.stderr
    assert "12 rounds have no row" in done.stderr


def test_quarter_hour_rows_are_averaged_into_hourly_rounds():
    quarters = replace(TRACE, times=TRACE.times[0] + HOUR / 4 * np.arange(60))
    first = next(decisions_on(quarters, SETTINGS))
    assert first.inputs.values.array == pytest.approx(TRACE.values[:4].mean(axis=0))


def test_the_optimum_keeps_minimums_and_ramps():
    limits = {"a": {"minimum": 0.3, "initial": 0.3}, "b": {"ramp": 0.03, "initial": 0.3}}
    (best,) = replay(config(site=sites(**limits)).settings, TRACE, ["opt"], Method())
    (free,) = replay(SETTINGS, TRACE, ["opt"], Method())
    assert best.runs[0].allocation[:, 0].min() >= 0.3 - 1e-6
    assert np.abs(np.diff(best.runs[0].allocation[:, 1])).max() <= 0.03 + 1e-5
    assert np.abs(np.diff(free.runs[0].allocation[:, 1])).max() > 0.05


def test_decisions_are_written_by_policy_and_window(tmp_path):
    path = tmp_path / "decisions.csv"
    run("replay", "-c", write_config(tmp_path), "--policy", "fairobd", "--policy", "opt",
        "--window", 84, "--decisions", path)  # fmt: skip
    header, *rows = csv.reader(path.read_text().splitlines())
    by_site = [f"{what}:{site}" for what in ("allocation", "dual") for site in "abc"]
    assert header == ["policy", "window", "time", *by_site]
    assert [row[:2] for row in rows[::84]] == [[p, w] for p in ("fairobd", "opt") for w in "01"]
    assert float(rows[0][6]) == pytest.approx(3.5 / 3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--policy", "fairodb"], "Did you mean 'fairobd'"),
        (["--window", "999"], "longer than the trace"),
        (["--stride", "2"], "needs --window"),
        (["--foresight", "cost=1h"], "price"),
        (["--report", "/no/such/folder/r.html"], "folder that exists"),
        (["--trace", "mine.csv", "--decisions", "mine.csv"], "overwritten"),
    ],
)
def test_a_wrong_option_is_named(options, words):
    assert words in refusal("replay", *options)


@pytest.mark.slow
def test_the_papers_tables_come_from_a_workload_alone(tmp_path):
    week = synthetic_trace(SETTINGS, rounds=72)
    requests = replace(week, series=("workload",), values=week.values[:, :1] * 1000)
    path = write_trace(tmp_path / "requests.csv", requests)
    tables = json.loads(run("paper", "--trace", path, "--json", "--workers", 1).stdout)["tables"]
    assert [each["fairness_weight"] for each in tables] == [1.75, 3.5, 7]
    hitmin = [next(r for r in each["rows"] if r["label"] == "HITMIN") for each in tables]
    assert hitmin[2]["ours"]["fairness"] == pytest.approx(4 * hitmin[0]["ours"]["fairness"])
    assert hitmin[1]["paper"]["total"] == 343.62
    assert (
        200 < hitmin[1]["ours"]["hitting"] < 6 * 100
    )  # So the workload was scaled to a peak of 6.


def test_a_trace_without_a_named_fleet_goes_with_the_one_at_hand(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_config(tmp_path).rename("fairobd.toml")
    trace = write_trace(tmp_path / "t.csv", TRACE)
    assert run("replay", "--policy", "robd", "--trace", trace).stdout.startswith("test on t.csv")
    assert run("replay", "--policy", "robd").stdout.startswith("sample on")


@pytest.mark.parametrize(
    ("given", "first_move"), [({}, 0), ({"a": {"initial": 1.0}}, 0.5**2 + 0.5**2 + 0.5**2)]
)
def test_a_fleet_starts_from_the_baseline_unless_a_site_has_an_initial_load(given, first_move):
    settings = config(fleet={"start": "baseline"}, site=sites(**given)).settings
    values = TRACE.values[:4].copy()
    values[:, TRACE.series.index("workload")] = 1.5
    steady = replace(TRACE, times=TRACE.times[:4], values=values)
    baseline, ours, best = replay(settings, steady, ["proportional", "fairobd", "opt"], Method())
    assert baseline.mean("switching") == pytest.approx(1000 / 2 * first_move / 4)
    decided = [decision.costs.switching for decision in decisions_on(steady, settings)]
    assert ours.mean("switching") == pytest.approx(np.mean(decided))
    assert best.total <= min(ours.total, baseline.total)
