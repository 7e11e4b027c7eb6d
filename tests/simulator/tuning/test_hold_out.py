import json
import shlex
from dataclasses import replace

import pytest

from fairobd.config.file import load_config
from fairobd.times import format_time
from fairobd_sim.traces.synthetic import synthetic_trace
from tests.support.cli import refusal, run
from tests.support.fleets import HOUR, T0, sites, write_config, write_trace
from tests.support.grids import rule, summer

FLEET = {
    "site": sites(a={"capacity": 40}, b={"capacity": 50}, c={"capacity": 60}),
    "cost": {"imbalance": "auto", "switching": "auto"},
}
QUEUE = {"name": "q", "site": "a", "capacity": 8, "kw_per_unit": 100, "wait": "6h"}
QUARTER = "--hold-out=0.25"


def four_days(folder, **sections):
    path = write_config(folder, **FLEET, **sections)
    trace = synthetic_trace(load_config(path).settings, rounds=96)
    return trace, ("-c", path, "--trace", write_trace(folder / "trace.csv", trace))


def with_jobs(folder, late_size, hours=range(0, 48, 3)):
    """Two days of a site with no workload. Jobs of the second day have `late_size`."""
    rows = (f"{T0 + h * HOUR},{30 + 90 * (h % 8 < 3)},{10 + 4 * (h % 7)}\n" for h in range(48))
    (folder / "trace.csv").write_text("time,price:a,health:a\n" + "".join(rows))
    jobs = (f"j{h},{T0 + h * HOUR},5000,{2 if h < 24 else late_size}\n" for h in hours)
    (folder / "jobs.csv").write_text("job,submitted,duration,size\n" + "".join(jobs))
    path = write_config(folder, site=[{"name": "a"}], queue=[QUEUE])
    return "-c", path, "--trace", folder / "trace.csv", f"--jobs=q={folder / 'jobs.csv'}"


def tuned(*options, expect=0):
    return json.loads(run("tune", *options, "--json", expect=expect).stdout)


def printed_backtest(done):
    (line,) = (line for line in done.stderr.splitlines() if "fairobd backtest" in line)
    return shlex.split(line.partition("fairobd backtest")[2])


def without_the_held_out(found):
    return {key: value for key, value in found.items() if key not in ("held_out", "caveats")}


def assert_a_replay_agrees(found, *options):
    held_out = found["held_out"]
    weights = [f"--set={key}={weight}" for key, weight in found["settings"].items()]
    policies = "--policy=fairobd", "--policy=proportional"
    done = run("replay", *options, *weights, *policies, "--from", held_out["from"], "--json")
    ours, theirs = json.loads(done.stdout)["policies"]
    baseline = theirs["bill"] - ours.get("queues", 0)
    assert (held_out["bill"], held_out["baseline_bill"]) == pytest.approx((ours["bill"], baseline))
    assert held_out["saving"] == pytest.approx(1 - ours["bill"] / baseline)
    assert held_out["burden_cut"] == pytest.approx(
        1 - ours["worst_burden"] / theirs["worst_burden"]
    )
    assert held_out.get("jobs") == ours.get("jobs")


def test_the_last_quarter_of_the_span_is_held_out_and_the_rest_is_tuned_on(tmp_path):
    trace, given = four_days(tmp_path)
    start, cut, end = (format_time(trace.times[0] + hours * HOUR) for hours in (8, 62, 89))
    span = "--from", start, "--to", end
    found = tuned(*given, *span, "--hold-out=0.333", "--burden-cut=0.02", "--write")
    assert (found["held_out"]["from"], found["held_out"]["to"]) == (cut, end)
    assert load_config(given[1]).cost.fairness == found["settings"]["cost.fairness"]
    assert_a_replay_agrees(found, *given, "--to", end)
    alone = tuned(*given, "--from", start, "--to", cut, "--burden-cut=0.02")
    assert without_the_held_out(found) == without_the_held_out(alone)


@pytest.mark.slow
def test_no_held_out_row_counts_in_the_tuning_not_even_the_grids_peak(tmp_path):
    path = write_config(tmp_path, **FLEET, grid_peak=[rule()])
    trace = summer(load_config(path).settings, first_day=0, days=4)
    changed = trace.values.copy()
    changed[72:] *= 1.3  # The month's peak now lies in the last day.
    both = []
    for each in (trace, replace(trace, values=changed)):
        given = "-c", path, "--trace", write_trace(tmp_path / "trace.csv", each)
        both.append(tuned(*given, QUARTER, "--burden-cut=-1", "--moves=1"))
        assert_a_replay_agrees(both[-1], *given)
    assert without_the_held_out(both[0]) == without_the_held_out(both[1])
    assert both[0]["held_out"]["bill"] != both[1]["held_out"]["bill"]


@pytest.mark.slow
def test_no_held_out_job_counts_in_the_tuning(tmp_path):
    both = []
    for size in (1, 7):
        given = with_jobs(tmp_path, size)
        both.append(tuned(*given, "--hold-out=0.5", "--burden-cut=-1"))
        assert_a_replay_agrees(both[-1], *given)
    assert without_the_held_out(both[0]) == without_the_held_out(both[1])
    assert both[0]["held_out"]["bill"] < both[1]["held_out"]["bill"]


def test_a_target_that_is_missed_there_is_said_plainly_with_a_command(tmp_path):
    trace, given = four_days(tmp_path)
    # In the last day the workload fills every site, so no damage can be moved.
    trace.values[72:, trace.series.index("workload")] = 150
    write_trace(given[3], trace)
    done = run("tune", *given, QUARTER, "--burden-cut=0.02", "--set=cost.fairness=77")
    assert "miss a target on the held-out rounds: the burden cut is 0.00%, and you" in done.stdout
    assert "weeks that the weights were tuned on" not in done.stdout

    options = printed_backtest(done)
    assert options[-2:] == ["--from", format_time(trace.times[72])]
    assert f"\n{options[-3].removeprefix('cost.').replace('=', ' = ')}\n" in done.stdout
    assert json.loads(run("replay", *options, "--policy=fairobd", "--json").stdout)["rounds"] == 24


@pytest.mark.parametrize(
    "kind", ["plain", pytest.param("jobs and foresight", marks=pytest.mark.slow)]
)
def test_the_printed_backtest_gives_the_held_out_figures(tmp_path, kind):
    if kind == "plain":
        _, given = four_days(tmp_path, fleet={"start": "baseline"})
    else:
        given = *with_jobs(tmp_path, late_size=5), "--foresight=price=12h"
    done = run("tune", *given, "--hold-out=0.5", "--burden-cut=-1", "--json")
    held_out = json.loads(done.stdout)["held_out"]
    found = json.loads(run("backtest", *printed_backtest(done), "--json").stdout)
    hours = 48 if kind == "plain" else 24
    assert (found["from"], found["to"]) == (held_out["from"], held_out["to"])
    assert found["bill"] == pytest.approx(hours * held_out["bill"])
    assert found["saving"] == pytest.approx(hours / 730 * held_out["saving_a_month"])
    assert found["saving"] > 1
    for side, prefix in ((found, ""), (found["baseline"], "baseline_")):
        burdens = side["burden"].values()
        assert max(burdens) == pytest.approx(hours * held_out[f"{prefix}worst_burden"])
        assert sum(burdens) == pytest.approx(hours * held_out[f"{prefix}total_burden"])
    assert found.get("jobs") == held_out.get("jobs")


@pytest.mark.slow
def test_the_nearest_weights_are_tried_there_too_and_so_are_those_without_rates(tmp_path):
    trace, given = four_days(tmp_path)
    found = tuned(*given, QUARTER, "--burden-cut=0.95", expect=1)
    assert (found["met"], found["held_out"]["met"]) == (False, False)
    assert_a_replay_agrees(found, *given)

    trace.values[:, [name.startswith("health") for name in trace.series]] = 0
    write_trace(given[3], trace)
    found = tuned(*given, QUARTER, "--moves=1")
    assert (list(found["settings"]), found["trade_off"]) == (["cost.switching"], [])
    assert found["held_out"]["met"]
    assert "burden" not in run("tune", *given, QUARTER, "--moves=1").stdout


def test_shares_that_make_no_sense_or_leave_too_little_are_refused(tmp_path):
    trace, given = four_days(tmp_path)
    for share in (0, 1, 25, -0.25, "nan"):
        assert "between 0 and 1" in refusal("tune", *given, f"--hold-out={share}")
    assert "86 rounds to tune on, and holds out 10" in refusal("tune", *given, "--hold-out=0.1")
    assert "leaves 10 rounds to tune on" in refusal("tune", *given, "--hold-out=0.9")

    trace.values[72:, trace.series.index("workload")] = float("nan")
    write_trace(given[3], trace)
    assert "has no workload" in refusal("tune", *given, QUARTER)
    given = with_jobs(tmp_path, late_size=1, hours=[30])
    assert "has no job of jobs.csv" in refusal("tune", *given, "--hold-out=0.5")
