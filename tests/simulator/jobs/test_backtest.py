"""Backtests of whole jobs, judged from their `--runs`."""

import csv
import json
import random
import re
from collections import defaultdict
from datetime import datetime
from types import SimpleNamespace

import pytest

from tests.support.cli import refusal, run
from tests.support.fleets import HOUR, T0, public, write_config
from tests.support.statements import reading, report
from tests.support.stores import Stored
from tests.support.utility_jobs import Work, units

HOURS, PUE, IDLE, KW, PER_KW, WAIT, RESTART = 30, 1.25, 0.1, 50, 5, 6 * HOUR, 60
PRICES = [300 if hour % 12 in (4, 5) else 30 + hour % 3 for hour in range(HOURS)]
QUEUE = {"name": "q", "site": "a", "capacity": 16, "kw_per_unit": KW, "resource": "node"}
QUEUE |= {"wait": f"{WAIT}s", "pause": True, "restart": f"{RESTART}s"}
SITE = {
    "name": "a",
    "timezone": "UTC",
    "pue": PUE,
    "idle_mw": IDLE,
    "demand_charge": [{"per_kw": PER_KW}],
}
# Whatever the plan makes of the prices, these pause some jobs and leave a backlog.
LIMITS = {"limit:a": [IDLE if hour in (9, HOURS - 1) else "" for hour in range(HOURS)]}
AHEAD = "--foresight=price=24h"
BOTH = "--policy=fairobd", "--policy=proportional"


def drawn(hours=HOURS):
    """By name: each job's submission, length and size."""
    rng = random.Random(1)
    times = sorted(rng.randrange(hours * HOUR) for _ in range(3 * hours))
    return {f"j{n}": (t, rng.randrange(7000), rng.choice([1, 2, 5])) for n, t in enumerate(times)}


def inputs(folder, jobs, columns=None, hours=HOURS, **sections):
    columns = {"price:a": PRICES} | (columns or {})
    rows = zip(range(T0, T0 + hours * HOUR, HOUR), *columns.values(), strict=False)
    lines = [",".join(map(str, row)) for row in (["time", *columns], *rows)]
    (folder / "trace.csv").write_text("\n".join(lines))
    log = (f"{name},{T0 + time},{length},{size}\n" for name, (time, length, size) in jobs.items())
    (folder / "jobs.csv").write_text("job,submitted,duration,size\n" + "".join(log))
    fleet = {"site": [SITE], "queue": [QUEUE], "cost": {"fairness": 0}} | sections
    logs = [f"--jobs={queue['name']}={folder / 'jobs.csv'}" for queue in fleet["queue"]]
    return ["-c", write_config(folder, **fleet), "--trace", folder / "trace.csv", *logs]


def replayed(folder, jobs, *options, **changes):
    """The figures by policy, and each job's runs by policy, in seconds from the trace's start."""
    path = folder / "runs.csv"
    done = run("replay", *inputs(folder, jobs, **changes), "--json", "--runs", path, *options)
    runs = defaultdict(lambda: defaultdict(list))
    for row in csv.DictReader(path.read_text().splitlines()):
        times = (datetime.fromisoformat(row[key]).timestamp() - T0 for key in ("start", "end"))
        runs[row["policy"]][row["job"]].append(tuple(times))
    return SimpleNamespace(
        figures={row["policy"]: row for row in json.loads(done.stdout)["policies"]}, runs=runs
    )


def megawatts(runs, jobs, start, end):
    work = sum(
        jobs[name][2] * max(0, min(end, until) - max(start, since))
        for name, stretches in runs.items()
        for since, until in stretches
    )
    return PUE * KW / 1000 * work / (end - start)


def in_seconds(runs):
    return {name: [(round(a), round(b)) for a, b in each] for name, each in runs.items()}


def bill_of(runs, unheld, jobs, hours):
    """Energy, the demand charge for this share of January, and the allowance."""
    ours, theirs = (
        [megawatts(each, jobs, HOUR * hour, HOUR * (hour + 1)) for hour in range(hours)]
        for each in (runs, unheld)
    )
    peak = max(megawatts(runs, jobs, t, t + 900) for t in range(0, hours * HOUR, 900))
    work = [Work(name, 0, jobs[name][2], 0, each) for name, each in in_seconds(runs).items()]
    useful = PUE * KW / 1000 * units(work, hours * HOUR, RESTART).sum() / HOUR
    put_off = sum(theirs) - useful
    return {
        "electricity": sum((IDLE + mw) * price for mw, price in zip(ours, PRICES, strict=False)),
        "demand": 1000 * (IDLE + peak) * PER_KW * hours / (31 * 24),
        "queues": put_off * sum(x * p for x, p in zip(theirs, PRICES, strict=False)) / sum(theirs),
    }


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    return replayed(tmp_path_factory.mktemp("usual"), drawn(), AHEAD, columns=LIMITS)


def test_the_bill_and_the_delays_follow_from_the_runs_and_opt_lies_below(usual):
    assert list(usual.figures) == ["fairobd", "proportional", "opt"]
    unheld = usual.runs["proportional"]
    for policy, runs in usual.runs.items():
        row, parts = usual.figures[policy], bill_of(runs, unheld, drawn(), HOURS)
        assert {key: HOURS * row[key] for key in parts} == pytest.approx(parts, abs=0.01)
        paid = parts["electricity"] + parts["demand"]
        assert HOURS * row["bill"] == pytest.approx(paid, abs=0.01)
        assert HOURS * row["total"] == pytest.approx(paid + parts["queues"], abs=0.01)
        delays = [(runs[name][-1][1] - unheld[name][-1][1]) / HOUR for name in drawn()]
        assert row["jobs"]["mean_delay_hours"] == pytest.approx(sum(delays) / len(delays))
        assert row["jobs"]["worst_delay_hours"] == pytest.approx(max(delays))
        assert row["jobs"]["pauses"] == sum(len(each) - 1 for each in runs.values())
    ours, baseline, best = usual.figures.values()
    assert ours["queues"] > 0
    assert best["total"] < ours["total"] < baseline["total"]
    assert (best["is_lower_bound"], best["jobs"], ours["is_lower_bound"]) == (True, None, False)


def test_a_replay_and_a_statement_make_the_same_allowance_for_the_same_runs(tmp_path):
    """A job of 1 MW is paused in the second and the last of four hours, and repeats half an hour.

    It pays 1.5 * (40 + 20) = $90 with tax, for 1.5 MWh of useful work. The baseline does 4 MWh for
    $200, or $50 each. So 2.5 * 50 = $125 comes off, which leaves 1.5 * 75 = $112.50.
    """
    prices = [40, 80, 20, 60]
    queue = QUEUE | {"kw_per_unit": 1000, "restart": "30m", "patience": 10}
    fleet = {"site": [{"name": "a", "tax": 0.5}], "queue": [queue]}
    columns = {"price:a": prices, "limit:a": ["", 0, "", 0]}
    options = inputs(tmp_path, {"j": (0, 4 * HOUR, 1)}, columns, hours=4, **fleet)
    replay = run("replay", *options, *BOTH).stdout

    runs = [[T0, T0 + HOUR], [T0 + 2 * HOUR, T0 + 3 * HOUR], [T0 + 4 * HOUR, T0 + 7 * HOUR]]
    job = {"job": "j", "submitted": T0, "size": 1, "runs": runs, "ended": T0 + 7 * HOUR}
    (tmp_path / "live").mkdir()
    with Stored(tmp_path / "live", **fleet, policy={"kind": "proportional"}) as stored:
        for hour, price in enumerate(prices):
            stored.deliver(reading("price/a", hour, price), reading("health/a", hour, 0))
        stored.deliver(("jobs/q", {"at": T0, "jobs": []}))
        stored.deliver(("jobs/q", {"at": job["ended"], "jobs": [job]}))
    assert report(stored)["saving"] == pytest.approx(22.5)

    for said in (replay, run("report", "-c", stored.path).stdout):
        text = " ".join(said.split())
        assert "$90.00 instead of $112.50 (20.0% less)" in text
        assert "2.500 MWh less work than the baseline, so $125.00 plus tax has been taken" in text


def test_every_job_runs_exactly_its_length_and_its_restarts(usual):
    assert usual.figures["fairobd"]["jobs"]["pauses"] > 0
    for runs in usual.runs.values():
        for name, (_, length, _) in drawn().items():
            ran = sum(end - start for start, end in runs[name])
            assert ran == pytest.approx(length + RESTART * (len(runs[name]) - 1))


def test_no_choice_depends_on_a_length_before_the_job_has_ended(usual, tmp_path):
    runs, moment = usual.runs["fairobd"], 16 * HOUR + 1800
    longer = {
        name: (time, length + 9000 * (runs[name][-1][1] > moment), size)
        for name, (time, length, size) in drawn().items()
    }
    other = replayed(tmp_path, longer, AHEAD, "--policy=fairobd", columns=LIMITS).runs["fairobd"]

    def so_far(runs):
        return {name: [t for x in each for t in x if t <= moment] for name, each in runs.items()}

    assert so_far(other) == so_far(runs)
    assert other != runs


def test_the_baseline_starts_each_job_when_it_fits_and_names_stay_text(tmp_path):
    jobs = {"early": (-100, 400, 10), "=1+1": (5, 50, 10), "small": (7, 10, 6)}
    jobs["gone"] = (-900, 10, 1)
    runs = replayed(tmp_path, jobs, "--policy=proportional", hours=2).runs["proportional"]
    assert runs == {"early": [(-100, 300)], "'=1+1": [(300, 350)], "small": [(7, 17)]}


def test_each_window_has_the_jobs_that_still_run_from_before_it(tmp_path):
    changes = {"site": [{"name": "a", "pue": PUE}], "hours": 4}
    jobs, options = {"long": (HOUR, 2 * HOUR, 4)}, ("--policy=proportional", "--window=2")
    row = replayed(tmp_path, jobs, *options, **changes).figures["proportional"]
    assert 4 * row["bill"] == pytest.approx(4 * PUE * KW / 1000 * (PRICES[1] + PRICES[2]))


def test_opt_puts_work_off_by_no_more_than_the_wait_even_through_downtime(tmp_path):
    columns = {"price:a": [50, 40, 30, 1], "passed_over": [0, 1, 0, 0]}
    changes = {"site": [{"name": "a"}], "queue": [QUEUE | {"wait": "1h"}], "hours": 4}
    changes["policy"] = {"kind": "proportional"}
    done = replayed(tmp_path, {"one": (0, HOUR, 4)}, "--policy=opt", columns=columns, **changes)
    assert 4 * done.figures["opt"]["bill"] == pytest.approx(4 * KW / 1000 * 40, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["--live", "--foresight=price=1h"])
def test_a_limit_at_the_meter_pauses_jobs_until_downtime_lets_it_lapse(tmp_path, mode):
    columns = {"limit:a": ["", IDLE, *[""] * 5], "passed_over": [0, 0, 1, 1, 1, 0, 0]}
    columns["price:a"], site = [30] * 7, SITE | {"demand_charge": []}
    jobs = {"one": (60, 2 * HOUR, 4)}
    done = replayed(tmp_path, jobs, *BOTH, mode, columns=columns, hours=7, site=[site])
    (_, paused), (resumed, _) = done.runs["fairobd"]["one"]
    assert (paused, resumed) == pytest.approx((HOUR, 3 * HOUR), abs=60)
    assert done.runs["proportional"]["one"] == [(60, 60 + 2 * HOUR)]


@pytest.mark.slow
def test_two_queues_beside_a_workload_are_billed_on_the_real_plant(tmp_path):
    jobs, site = drawn(8), {"name": "a", "capacity": 2, "pue": 1}
    (tmp_path / "real").mkdir()
    plant = write_config(tmp_path / "real", site=[site | {"pue": PUE, "idle_mw": IDLE}])
    changes = {"site": [site], "queue": [QUEUE, QUEUE | {"name": "r", "wait": "1h"}], "hours": 8}
    done = replayed(
        tmp_path, jobs, *BOTH, "--plant", plant, columns={"workload": [1] * 8}, **changes
    )
    for policy, runs in done.runs.items():  # The two queues' runs are listed under one name.
        energy = bill_of(runs, runs, jobs, 8)["electricity"] + PUE * sum(PRICES[:8])
        assert 8 * done.figures[policy]["electricity"] == pytest.approx(energy)
        assert list(done.figures[policy]["jobs"]["by_queue"]) == ["q", "r"]


@pytest.mark.slow
def test_the_terminal_and_the_report_give_the_delays_the_backlog_and_the_bound(tmp_path, usual):
    page = tmp_path / "report.html"
    said = run("replay", *inputs(tmp_path, drawn(), LIMITS), AHEAD, "--report", page)
    ours = usual.figures["fairobd"]
    for text in (" ".join(said.stdout.split()), page.read_text()):
        assert f"{ours['jobs']['pauses']} pauses in all" in text
        assert all(x in text.lower() for x in ("worst delay", "not a saving", "is a lower bound"))
        bill = re.search(r"come to \$([\d,.]+) ", text)[1].replace(",", "")
        assert float(bill) == pytest.approx(HOURS * ours["bill"], abs=0.5)
    assert "Jobs and their limit: q" in page.read_text()
    assert "Evidence: assumed. The jobs ran on a simulated cluster" in page.read_text()


@pytest.mark.soak
def test_a_sweep_on_two_workers_and_tune_give_what_the_owners_paid(tmp_path):
    options = inputs(tmp_path, drawn(6), hours=6)
    grid = "--grid=queue.q.wait=0s,6h", "--workers=2", AHEAD
    unheld, held = json.loads(run("sweep", *options, *grid, "--json").stdout)["points"]
    assert unheld["jobs"]["worst_delay_hours"] == 0 < held["jobs"]["worst_delay_hours"]
    options = inputs(tmp_path, drawn(2), columns={"health:a": [50, 9]}, hours=2)
    tuned = json.loads(run("tune", *options, "--burden-cut=-1", "--json").stdout)
    assert tuned["jobs"]["jobs"] == len(drawn(2))


def test_tune_and_a_sweep_show_no_work_that_is_only_put_off_as_a_gain(tmp_path):
    """A job of 1 MW is paused in the second of two hours, each with $40 of power."""
    queue = QUEUE | {"kw_per_unit": 1000, "patience": 10}
    columns = {"price:a": [40, 40], "health:a": [9, 9], "limit:a": ["", 0]}
    options = inputs(
        tmp_path, {"j": (0, 2 * HOUR, 1)}, columns, hours=2, site=[{"name": "a"}], queue=[queue]
    )
    warning = "part of a cut in them may be only put off"
    tuned = json.loads(run("tune", *options, "--json").stdout)
    figures = [tuned[key] for key in ("bill", "allowance", "baseline_bill", "saving", "burden_cut")]
    assert figures == pytest.approx([20, 20, 20, 0, 0.5])
    assert warning in tuned["caveats"][-1]
    done = run("tune", *options)
    assert warning in " ".join(done.stderr.split())
    assert re.search(r"^> +\$0 +-50.0% +1.0 h +1 h ", done.stdout, re.M)
    assert "after an allowance of $14,600 for work put off" in done.stdout  # $20 in 730 hours.
    swept = run("sweep", *options, "--grid=cost.fairness=0", "--workers=1")
    assert warning in " ".join(swept.stdout.split())


def test_each_queue_needs_one_log_of_its_own(tmp_path):
    *options, log = inputs(tmp_path, drawn(2), hours=2)
    assert "Add --jobs q=FILE" in refusal("replay", *options)
    assert "no [[queue]] is named 'p'" in refusal("replay", *options, "--jobs=p=x")
    assert "must look like q=jobs.csv" in refusal("replay", *options, "--jobs=jobs.csv")
    assert "twice" in refusal("replay", *options, log, log)
    assert "jobs.csv" in refusal("replay", *options, log, "--runs", tmp_path / "jobs.csv")
    assert "needs a [[queue]]" in refusal("replay", log)


@pytest.mark.slow
def test_the_example_fits_the_fleet_that_init_writes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("init", "--jobs")
    run("example", "--jobs", "new")
    options = "--trace=new/trace.csv", "--jobs=batch=new/jobs.csv", "--policy=proportional"
    (row,) = json.loads(run("replay", *options, "--json").stdout)["policies"]
    assert row["jobs"]["jobs"] == (tmp_path / "new/jobs.csv").read_text().count("\n") - 2


@pytest.mark.soak
@pytest.mark.parametrize(
    ("name", "energy", "demand"),
    [("ricc-texas", 509_481, 80_641), ("surf-california", 144_410, 454_117)],
)
def test_the_baselines_of_real_logs_agree_with_a_separate_prototype(name, energy, demand):
    folder = public(name)
    options = "-c", folder / "fleet.toml", "--trace", folder / "trace.csv", "--policy=proportional"
    done = json.loads(
        run("replay", *options, f"--jobs=batch={folder}/jobs.csv.gz", "--json").stdout
    )
    billed = [done["rounds"] * done["policies"][0][key] for key in ("electricity", "demand")]
    assert billed == pytest.approx([energy, demand], rel=0.01)


def test_catching_up_in_dirty_hours_keeps_the_promise_and_the_debt_follows_from_the_runs(tmp_path):
    hours, leeway = 72, 12
    prices = [100 if hour % 12 < 6 else 20 for hour in range(hours)]
    health = [120 - price for price in prices]
    columns = {"price:a": prices, "health:a": health}
    fleet = {"site": [SITE | {"demand_charge": []}], "promise": {"leeway": f"{leeway}h"}}
    jobs = drawn(hours)
    done = replayed(tmp_path, jobs, AHEAD, *BOTH, columns=columns, hours=hours, **fleet)
    debt, usual, days = 0, [], []
    for hour, rate in enumerate(health):
        span = HOUR * hour, HOUR * (hour + 1)
        ours, theirs = (megawatts(done.runs[name], jobs, *span) for name in done.figures)
        debt = max(0, debt + (ours - theirs) * rate)
        usual.append((IDLE + theirs) * rate)
        days.append(debt / (24 * sum(usual) / len(usual)))
    promise = done.figures["fairobd"]["promise"]
    assert promise["highest_debt_days"] == pytest.approx(max(days))
    assert 0.1 < max(days) <= leeway / 24
    assert promise["broken_rounds"] == 0
