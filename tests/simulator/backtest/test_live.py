"""Backtests of what happens within a round, and of plants that differ from the model."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from fairobd_sim.backtest.live import live_decisions_on
from fairobd_sim.backtest.replay import Method, replay
from fairobd_sim.traces.synthetic import synthetic_trace
from fairobd_sim.traces.trace import Trace
from tests.support.cli import refusal, run
from tests.support.fleets import (
    HOUR,
    T0,
    allocations,
    config,
    public,
    round_values,
    sites,
    write_config,
    write_trace,
)
from tests.support.stores import Stored

SECTIONS = {"inputs": {"headroom": 0.12}, "tracking": {"enabled": True}}
SETTINGS = config(**SECTIONS).settings


def by_the_minute(hours=6):
    """Hourly rates, and a workload that doubles for ten minutes in the third hour."""
    values = np.full((60 * hours, 7), np.nan)
    values[::60] = synthetic_trace(SETTINGS, hours).values
    values[:, 0] = np.random.default_rng(0).uniform(0.98, 1.02, len(values))
    values[140:150, 0] = 2
    return Trace(config().model.columns.series, T0 + 60.0 * np.arange(len(values)), values, "test")


def figures(folder, trace, *options, **sections):
    paths = "-c", write_config(folder, **sections), "--trace", write_trace(folder / "t.csv", trace)
    done = run("replay", "--json", *paths, *options)
    return json.loads(done.stdout)["policies"][0], done.stderr


@pytest.mark.parametrize("kind", ["fairobd", "planner"])
@pytest.mark.parametrize("row", [119, 120, 121, 145])
def test_no_decision_depends_on_a_row_that_had_not_ended(kind, row):
    trace, settings = by_the_minute(4), config(policy={"kind": kind}, **SECTIONS).settings
    trace.values[:, 1] = 50 + np.arange(240) % 7  # A price by the minute too.
    values = trace.values.copy()
    values[row:, :2] *= 1.3
    values[row + 1 :, 2:] *= 3
    ends = trace.times[row] + 60

    def made(trace, until):
        decisions = live_decisions_on(trace, settings)
        return [(d.at, d.allocation.tolist()) for d in decisions if d.at < until]

    assert made(trace, ends) == made(replace(trace, values=values), ends)
    assert made(trace, ends + 1) != made(replace(trace, values=values), ends + 1)


def test_a_surge_is_measured_against_the_rows_and_every_decision_is_written(tmp_path):
    trace, path = by_the_minute(), tmp_path / "decisions.csv"
    live = "--live", "--policy", "fairobd"
    tracked, _ = figures(tmp_path, trace, *live, "--decisions", path, **SECTIONS)
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert [row["at"][11:16] for row in rows[:5]] == ["00:01", "01:00", "02:00", "02:21", "02:35"]
    stood = sum(float(rows[2][f"allocation:{site}"]) for site in "abc")
    assert tracked["unserved"] == pytest.approx((2 - stood) / 359)
    assert tracked["revisions"] == pytest.approx(2 / 6)
    blind, said = figures(tmp_path, trace, *live, inputs=SECTIONS["inputs"])
    assert blind["unserved"] > 9 * tracked["unserved"]
    assert "Tracking is off" in said


def test_a_plain_replay_says_what_its_means_hide_and_sees_no_gaps(tmp_path):
    plain, said = figures(tmp_path, by_the_minute(), "--policy", "fairobd", **SECTIONS)
    assert plain["unserved"] == 0
    assert "35% in the worst row. Add --live" in said
    assert "Gap" not in said


def test_on_whole_rounds_a_live_replay_is_the_plain_one(tmp_path):
    trace = synthetic_trace(SETTINGS, 30)
    plain, _ = figures(tmp_path, trace, "--policy", "planner", **SECTIONS)
    live, _ = figures(tmp_path, trace, "--policy", "planner", "--live", **SECTIONS)
    assert (live["total"], live["revisions"]) == (pytest.approx(plain["total"]), 0)


def with_capacity(trace, changes):
    column = np.full(len(trace.times), np.nan)
    column[list(changes)] = list(changes.values())
    return replace(trace, series=(*trace.series, "capacity/a"), values=np.c_[trace.values, column])


def test_a_lost_site_serves_nothing_in_the_minute_before_that_is_known(tmp_path):
    trace = by_the_minute(2)
    trace.values[:, 0] = 1
    lost, _ = figures(tmp_path, with_capacity(trace, {70: 0}), "--live", "--policy", "proportional")
    assert lost["unserved"] == pytest.approx(1 / 3 / 119)


def test_the_optimum_plans_around_a_capacity_column_in_every_window():
    trace = with_capacity(synthetic_trace(SETTINGS, 24), {6: 0.05, 18: 1})
    (best,) = replay(SETTINGS, trace, ["opt"], Method(window=12))
    loads = np.concatenate([each.allocation[:, 0] for each in best.runs])
    assert loads[6:18].max() <= 0.05 + 1e-6 < loads[18:].min()


@pytest.mark.parametrize("mode", [[], ["--live"]])
def test_meters_bring_a_plant_closer_to_its_optimum(tmp_path, mode):
    (tmp_path / "plant").mkdir()
    plant = write_config(tmp_path / "plant", site=sites(b={"idle_mw": 1, "pue": 1.4}))
    trace, options = synthetic_trace(SETTINGS, 72), ["--plant", plant, *mode, "--policy"]
    best, metered, blind = (
        figures(tmp_path, trace, *options, *more)[0]
        for more in (["opt"], ["fairobd"], ["fairobd", "--meters", "off"])
    )
    assert best["total"] < metered["total"] < blind["total"]
    assert blind["electricity"] > figures(tmp_path, trace, "--policy", "fairobd")[0]["electricity"]
    assert "only one has" in refusal("replay", "--plant", plant)


@pytest.mark.parametrize("mode", [[], ["--live"]])
def test_a_replay_of_the_history_passes_over_what_the_daemon_passed_over(tmp_path, mode):
    with Stored(tmp_path, inputs={"clock": "wall"}) as stored:
        for hour in (0, 1, 4, 5, 6):
            stored.now = T0 + hour * HOUR
            values = round_values(1 + hour / 5, (60 + 5 * hour, 80, 70))
            values["capacity/a"] = 0.2 if hour == 5 else 1
            stored.deliver(*((n, {"time": stored.now, "value": v}) for n, v in values.items()))
    trace, path = tmp_path / "history.csv", tmp_path / "decisions.csv"
    run("history", "--trace", trace, "-c", stored.path)
    done = run("replay", "--json", "--policy", "fairobd", "--trace", trace, "-c", stored.path,
               "--decisions", path, *mode)  # fmt: skip
    result = json.loads(done.stdout)
    assert (result["passed_over_rounds"], result["degraded_rounds"]) == (2, 0)
    firsts = [allocations(each) for each in stored.decisions]
    replayed = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(3, 4, 5))
    assert replayed == pytest.approx(np.array(firsts))


@pytest.mark.soak
def test_tracking_meets_its_targets_on_a_real_workload():
    folder = public("us-surges")
    done = run("replay", "--live", "--json", "--policy", "fairobd", "--set=tracking.enabled=true",
               "-c", folder / "fleet.toml", "--trace", folder / "trace.csv")  # fmt: skip
    (result,) = json.loads(done.stdout)["policies"]
    assert result["unserved_share"] <= 0.0005
    assert result["surplus_share"] <= 0.185
    assert result["revisions"] <= 3
