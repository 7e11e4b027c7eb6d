"""The queues' limits. The test plays the ledger, and tells the controller of the jobs."""

import json
import math

import pytest

from fairobd.control.late_facts import LedgerNews
from fairobd.core.solver import SolverError
from fairobd.features.queues.habits import Backlog, Habits
from fairobd.features.queues.jobs import Job, Run, Unfinished
from fairobd.program.program import Program
from fairobd.views.payload import payload_of
from tests.support.cli import run
from tests.support.fleets import HOUR, T0, Bench, public

# A unit draws 10 kW at the meter, so the full queue draws 1 MW.
QUEUE = {"name": "q", "site": "a", "capacity": 100, "kw_per_unit": 8, "resource": "node"}
QUEUE |= {"wait": "12h"}
SITE = {"name": "a", "pue": 1.25, "idle_mw": 0.2, "timezone": "UTC"}
EVENING = {"per_kw": 20, "periods": [{"start": "16:00", "end": "21:00"}]}


class Cluster(Bench):
    """Its past jobs, of one unit each, kept half of it busy for two weeks."""

    def __init__(self, start=T0, job_hours=2, site=None, queues=None, sections=None, **queue):
        fleet = {"site": [SITE | (site or {})], "queue": queues or [QUEUE | queue]}
        super().__init__(start, **{"cost": {"fairness": 0}} | fleet | (sections or {}))
        self.start, self.length = start, self.controller.settings.round
        self.queues = {each.name: each for each in self.controller.settings.queue}
        seconds, self.habits = job_hours * HOUR, {}
        starts = range(start - 336 * HOUR, start - seconds, seconds // 5)
        past = [Job(str(t), t, 10, runs=(Run(t, t + seconds),), ended=t + seconds) for t in starts]
        for name, each in self.queues.items():
            self.habits[name] = Habits().with_ended(past, each)
        self.has()

    def has(self, running=0, held=0, **more):
        now = self.now
        jobs = [Job(f"r{n}", now - 60, 1, runs=(Run(now - 60),), **more) for n in range(running)]
        jobs += [Job(f"h{n}", now - 1, 1, is_kept=True, **more) for n in range(held)]
        backlogs = {
            name: Backlog(Unfinished.of(jobs, queue), self.habits[name], now)
            for name, queue in self.queues.items()
        }
        self.controller.hear_from_ledger(LedgerNews(None, {"queues": backlogs}, False))
        return self

    def publish(self, signal, values):
        for index, value in enumerate(values):
            self.send(f"{signal}/a", self.start + index * self.length, value)

    def next(self):
        """The next decision's part for the queue "q"."""
        while plan := self.controller.slow_plan(self.now):
            self.controller.take_plan(plan, plan.run())
        decision = self.controller.tick(self.now)
        self.payload = payload_of(decision)
        return self.payload["queues"]["q"]

    def decided(self, prices, health=(10,)):
        self.publish("price", [*prices, *[prices[-1]] * 30])
        self.publish("health", [*health, *[health[-1]] * 30])
        return self.next()


@pytest.mark.parametrize("pause", [False, True])
def test_jobs_wait_for_prices_that_are_published(pause):
    part = Cluster(pause=pause).has(held=50).decided([300, 300, 300, 30])
    assert (part["limit"], part["reason"], part["held"]) == (0, "price", 50)
    assert part["until"] == "2026-01-05T03:00:00Z"


@pytest.mark.parametrize("pause", [False, True])
@pytest.mark.parametrize("prices", [[50], [30, 30, 30, 30, 300], [-20, -20, -20, 40]])
def test_no_job_waits_if_power_will_not_get_cheaper(prices, pause):
    assert Cluster(pause=pause).has(held=50).decided(prices)["limit"] is None


@pytest.mark.parametrize(("patience", "limit"), [(0.01, 0), (0.2, None)])
def test_an_hours_delay_must_save_the_patience(patience, limit):
    # Two hours' delay saves at most 20%.
    assert Cluster(patience=patience).has(held=50).decided([60, 60, 50])["limit"] == limit


@pytest.mark.parametrize(("restart", "pauses"), [("0s", True), ("2h", False)])
def test_a_pause_must_save_the_work_that_it_loses(restart, pauses):
    part = Cluster(job_hours=8, pause=True, restart=restart).has(running=50).decided([100, 50])
    assert (part["limit"] is not None and part["limit"] < 45) == pauses


@pytest.mark.parametrize(("fairness", "reason"), [(0, None), (3.5, "health")])
def test_jobs_wait_for_cleaner_power_if_fairness_has_a_weight(fairness, reason):
    cluster = Cluster(sections={"cost": {"fairness": fairness}}).has(held=50)
    assert cluster.decided([50], health=[80, 80, 10])["reason"] == reason


def test_the_baseline_keeps_nothing_back():
    cluster = Cluster(sections={"policy": {"kind": "proportional"}}).has(held=50)
    cluster.send("limit/a", T0, 0.3)
    assert cluster.decided([300, 30])["limit"] is None


@pytest.mark.parametrize(
    ("length", "wait"), [("1s", "30s"), ("1s", "12h"), ("7m", "5h"), ("4h", "1d"), ("1d", "14d")]
)
def test_it_plans_at_any_length_of_round_with_no_history(length, wait):
    fleet = {"round": length, "episode": "7d"}
    start = T0 // 604_800 * 604_800
    cluster = Cluster(start, pause=True, wait=wait, patience=0, sections={"fleet": fleet})
    cluster.habits = {"q": Habits()}
    cluster.has(held=50).send("price/a", start + cluster.length, 30, duration=30 * 24 * HOUR)
    cluster.send("price/a", start, 900)
    cluster.send("health/a", start, 10)
    part = cluster.next()
    assert (part["limit"], part.get("plan_failure")) == (0, None)


@pytest.mark.parametrize("pause", [False, True])
@pytest.mark.parametrize(("price", "limit"), [(900, 0), (20, None)])
def test_with_short_rounds_the_limit_is_there_before_the_first_job(pause, price, limit):
    cluster = Cluster(pause=pause, wait="2m", sections={"fleet": {"round": "2s"}})
    cluster.habits = {"q": Habits()}
    cluster.has().send("health/a", T0, 10)
    cluster.send("price/a", T0, price, duration=30)
    cluster.send("price/a", T0 + 30, 20, duration=HOUR)
    assert cluster.next()["limit"] == limit


@pytest.mark.parametrize("length", ["1s", "2s", "1m"])
@pytest.mark.parametrize("patience", [0, 0.005])
def test_at_a_flat_price_a_paused_job_resumes_however_short_the_rounds(length, patience):
    sections = {"fleet": {"round": length}}
    cluster = Cluster(capacity=8, wait="2m", patience=patience, sections=sections)
    runs = (Run(T0 - 4, T0 - 2),)
    jobs = [Job("a", T0 - 8, 2, pause=True, runs=runs, is_kept=True)]
    jobs.append(Job("b", T0 - 8, 1, runs=(Run(T0 - 4),)))
    backlog = Backlog(Unfinished.of(jobs, cluster.queues["q"]), Habits(), T0)
    cluster.controller.hear_from_ledger(LedgerNews(None, {"queues": {"q": backlog}}, False))
    for signal in ("price", "health"):
        cluster.send(f"{signal}/a", T0, 20, duration=HOUR)
    assert [cluster.next()["limit"] for _ in range(5)] == [None] * 5


def test_running_jobs_are_paused_at_once_for_the_hours_of_a_demand_charge():
    cluster = Cluster(T0 + 15 * HOUR, site={"demand_charge": [EVENING]}, pause=True)
    cluster.habits = {"q": Habits()}
    assert cluster.has(running=50).decided([50])["limit"] is None
    part = cluster.has(running=50).next()
    assert (part["limit"], part["at_once"], part["reason"]) == (0, 0, "demand")


def test_jobs_that_cannot_be_paused_do_not_start_just_before_those_hours():
    cluster = Cluster(T0 + 14 * HOUR, site={"demand_charge": [EVENING]})
    cluster.has().decided([50])
    part = cluster.has(held=80).next()
    assert (part["limit"], part["reason"]) == (0, "room")


def on_the_wall_clock(**changes):
    cluster = Cluster(sections={"inputs": {"clock": "wall"}}, pause=True, **changes)
    return cluster.has(running=80)


def test_a_limit_at_the_meter_revises_the_limit_at_once_and_so_does_its_end():
    cluster = on_the_wall_clock()
    assert cluster.decided([50])["limit"] is None
    cluster.now += 600
    cluster.send("limit/a", cluster.now, 0.5)
    part = cluster.next()
    assert (part["limit"], part["at_once"], part["reason"]) == (30, 30, "meter")
    cluster.now += 300
    cluster.send("limit/a", cluster.now, math.inf)
    assert cluster.next()["limit"] is None


def test_no_job_takes_the_place_of_one_that_breaks_a_limit():
    cluster = on_the_wall_clock().has(running=80, pause=False)
    cluster.send("limit/a", T0, 0.5)
    assert cluster.decided([50])["limit"] == 0


@pytest.mark.parametrize(("pause", "limit"), [(False, 30), (True, None)])
def test_only_jobs_that_can_be_paused_start_minutes_before_a_short_limit(pause, limit):
    cluster = Cluster(pause=pause, wait="24h", sections={"fleet": {"round": "5m"}}).has(held=80)
    cluster.send("limit/a", T0 + 1200, 0.5, duration=1800)
    assert cluster.decided([50])["at_once"] == limit


@pytest.mark.parametrize("hours", [1, 4])
def test_short_jobs_do_not_start_until_the_last_moment_before_a_known_limit(hours):
    sections = {"fleet": {"round": f"{hours}h"}}
    cluster = Cluster(job_hours=1, wait="24h", sections=sections).has(held=80)
    cluster.send("limit/a", T0 + hours * HOUR, 0.3, duration=4 * HOUR)
    assert cluster.decided([50])["limit"] == 10


def test_with_long_rounds_jobs_do_not_run_into_the_first_minutes_of_a_demand_charge():
    site, sections = {"demand_charge": [EVENING]}, {"fleet": {"round": "4h"}}
    cluster = Cluster(T0 + 12 * HOUR, job_hours=1, site=site, sections=sections)
    before = cluster.has(held=80).decided([50])["limit"]
    assert before <= cluster.has().next()["at_once"] + 1 < 50


@pytest.mark.parametrize(("pause", "limit"), [(False, 0), (True, None)])
def test_only_jobs_that_can_be_paused_start_minutes_before_a_published_spike(pause, limit):
    cluster = Cluster(pause=pause, wait="24h", sections={"fleet": {"round": "5m"}}).has(held=50)
    assert cluster.decided([30, *[5000] * 11, 30])["limit"] == limit


def test_a_part_of_a_unit_is_not_rounded_up_past_a_limit_at_the_meter():
    cluster = Cluster(capacity=1000, pause=True).has(running=800)
    cluster.send("limit/a", T0, 0.2 + 5.006)
    assert cluster.decided([50])["at_once"] == 500


def test_a_limit_that_the_workload_and_the_full_queue_cannot_reach_keeps_no_job_back():
    cluster = Cluster(site={"capacity": 10}, pause=True).has(running=20)
    cluster.send("limit/a", T0, 2.5)  # They draw 0.2 + 1.25 + 1.
    cluster.send("workload", T0, 1)
    assert cluster.decided([50])["limit"] is None


@pytest.mark.parametrize(
    ("before", "after"),
    [({"pause": True}, {}), ({}, {"pause": True}), ({"wait": "0s"}, {}), ({"wait": "1h"}, {})],
)
def test_after_an_edit_of_the_queue_it_plans_as_if_it_had_always_been_so(before, after):
    edited, fresh = (
        Cluster(T0 + 15 * HOUR, site={"demand_charge": [EVENING]}, **after) for _ in range(2)
    )
    edited.habits = Cluster(T0 + 15 * HOUR, **before).habits
    assert edited.has(running=20).decided([50]) == fresh.has(running=20).decided([50])


def test_the_load_and_two_queues_share_a_limit_at_the_meter():
    queues = [QUEUE | {"pause": True}, QUEUE | {"name": "other", "pause": True, "capacity": 300}]
    cluster = Cluster(site={"capacity": 2}, queues=queues).has(running=80)
    cluster.send("limit/a", T0, 2)
    cluster.send("workload", T0, 1)
    cluster.decided([50])
    limits = sum(part["limit"] for part in cluster.payload["queues"].values())
    assert cluster.payload["sites"]["a"]["allocation"] == pytest.approx(1)
    assert 1.9 < 0.2 + 1.25 + limits / 100 <= 2 + 1e-9


def failing(monkeypatch):
    def solve(self, deadline=math.inf):
        raise SolverError("its time limit")

    monkeypatch.setattr(Program, "solve", solve)


def test_if_planning_fails_the_last_plan_holds_as_far_as_it_reaches(monkeypatch):
    cluster = Cluster(wait="3h", pause=True).has(held=50)
    assert cluster.decided([300, 300, 30])["limit"] == 0
    failing(monkeypatch)
    parts = [cluster.next() for _ in range(30)]
    assert {part["plan_failure"] for part in parts} == {"its time limit"}
    assert (parts[0]["limit"], parts[0]["at_once"]) == (0, 0)
    assert parts[-1]["limit"] is None


def test_numbers_that_cvxpy_refuses_are_a_failed_plan(monkeypatch):
    monkeypatch.setattr("fairobd.features.queues.plan.queue.LATENESS", (math.nan, math.nan))
    part = Cluster().has(held=50).decided([300, 300, 30])
    assert part["limit"] is None
    assert part["plan_failure"].startswith("CVXPY failed with: Problem data contains NaN")


def test_a_limit_at_the_meter_is_kept_even_if_planning_fails(monkeypatch):
    failing(monkeypatch)
    cluster = on_the_wall_clock()
    cluster.send("limit/a", T0, 0.5)
    part = cluster.decided([50])
    assert (part["limit"], part["at_once"], part["reason"]) == (30, 30, "meter")
    cluster.now += 300
    cluster.send("limit/a", cluster.now, math.inf)
    assert cluster.next()["limit"] is None


def test_if_planning_fails_a_queue_leaves_room_for_anothers_jobs_that_must_run(monkeypatch):
    failing(monkeypatch)
    queues = [QUEUE | {"pause": True}, QUEUE | {"name": "other"}]
    cluster = Cluster(job_hours=8, queues=queues).has(running=80)
    cluster.send("limit/a", T0, 1.2)  # It leaves 100 units.
    limit, other = cluster.decided([50])["limit"], cluster.payload["queues"]["other"]["limit"]
    assert other >= 80
    assert 99 <= limit + other <= 100


@pytest.mark.soak
@pytest.mark.parametrize(("pause", "least_saving"), [("false", 0.05), ("true", 0.45)])
def test_the_savings_on_real_logs(pause, least_saving):
    savings = []
    for name in ("ricc-texas", "surf-california"):
        folder = public(name)
        done = run(
            *("replay", "-c", folder / "fleet.toml", "--trace", folder / "trace.csv", "--json"),
            *("--jobs", f"batch={folder / 'jobs.csv.gz'}", "--set", f"queue.batch.pause={pause}"),
            *("--policy", "fairobd", "--policy", "proportional"),
        )
        ours, baseline = json.loads(done.stdout)["policies"]
        savings.append(1 - ours["bill"] / (baseline["bill"] - ours["queues"]))
        assert ours["jobs"]["mean_delay_hours"] <= 14
    assert min(savings) > 0
    assert sum(savings) / 2 >= least_saving
