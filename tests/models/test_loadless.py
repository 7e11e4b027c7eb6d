"""Fleets and sites whose work is all in queues."""

import json
import re

import pytest

from fairobd.control.controller import Controller
from fairobd.times import format_time
from tests.support.cli import assert_verified, refusal, run
from tests.support.fleets import HOUR, T0, Bench, allocations, config, write_config
from tests.support.servers import get
from tests.support.statements import doubts, reading, report
from tests.support.stores import Stored, as_message, batch_of

QUEUE = {"name": "batch", "site": "a", "capacity": 1000, "kw_per_unit": 1, "wait": "6h"}
SITE = {"name": "a", "idle_mw": 0.1, "timezone": "UTC", "demand_charge": [{"per_kw": 5}]}
LOADLESS = {"site": [SITE], "queue": [QUEUE]}
MIXED = {"site": [SITE, {"name": "b", "capacity": 2}], "queue": [QUEUE]}
OF_LOAD = re.compile(
    r"\bdown\b|by capacity|unserved|demand was served|moving load|allocation", re.I
)


def rates(hour, site="a"):
    return reading(f"price/{site}", hour, 40), reading(f"health/{site}", hour, 20)


def plain_bench(**sections):
    return Bench(site=[{"name": "a"}], queue=[QUEUE], **sections)


def write_inputs(folder, hours=12, health=lambda hour: 20, more=("", "")):
    """A trace at $40 a MWh, and one job that takes half the cluster for the first two hours."""
    rows = [f"{format_time(T0 + h * HOUR)},40,{health(h)}{more[1]}" for h in range(hours)]
    (folder / "trace.csv").write_text("\n".join([f"time,price:a,health:a{more[0]}", *rows]))
    (folder / "jobs.csv").write_text(f"job,submitted,duration,size\n1,{format_time(T0)},7200,500")
    return "--trace", folder / "trace.csv", "--jobs", f"batch={folder / 'jobs.csv'}"


def test_on_the_wall_clock_the_rates_start_rounds_that_then_go_on():
    bench = plain_bench(inputs={"clock": "wall"})
    assert bench.tick() == []
    assert bench.controller.waiting_for(T0) == ["price/a", "health/a"]
    for name in ("price/a", "health/a"):
        bench.send(name, T0, 30, duration=2 * HOUR)
    decisions = [*bench.tick(), *bench.tick(T0 + HOUR), *bench.tick(T0 + 2 * HOUR + 120)]
    assert [each["degraded"] for each in decisions] == [[], [], ["price/a", "health/a"]]


def test_on_the_event_clock_prices_that_are_published_ahead_make_no_round_late():
    bench = plain_bench()
    for hour in range(24):
        bench.send("price/a", T0 + hour * HOUR, 30)
    bench.send("health/a", T0, 10)
    assert len(bench.tick()) == 1
    assert bench.tick(T0 + 600) == []
    bench.send("health/a", T0 + 2 * HOUR, 10)
    assert [each["degraded"] for each in bench.tick(T0 + 1200)] == [["health/a"], []]


@pytest.mark.parametrize(
    ("topic", "payload", "reason"),
    [
        ("workload", {"time": T0, "value": 1}, "The fleet takes no workload"),
        ("load/a", {"time": T0, "value": 0}, "carries no load"),
        ("capacity/a", {"time": T0, "value": 0}, "carries no load"),
        ("usage/a", {"time": T0, "value": 3.4}, "3 times the 1.1 MW"),
        ("usage/a", {"time": T0, "value": 1.1}, None),
        ("override", {"action": "drain"}, "no load to drain"),
        ("override", {"action": "cap", "value": 1}, "give a cap in MW"),
        ("override", {"action": "pin", "value": 1, "unit": "MW"}, "no load to pin"),
        ("override", {"action": "cap", "value": 1, "unit": "MW"}, None),
        ("override", {"action": "clear"}, None),
    ],
)
def test_only_what_is_about_load_is_refused(topic, payload, reason):
    payload = payload | ({"id": "1", "site": "a"} if topic == "override" else {})
    batch = batch_of(Controller(config(**LOADLESS).settings, T0), as_message(topic, payload))
    assert [reason in said for _, said in batch.refusals] == ([True] if reason else [])


def test_no_command_speaks_of_load(tmp_path):
    with Stored(tmp_path, **LOADLESS, promise={"leeway": "3d"}) as stored:
        for hour in range(3):
            stored.deliver(*rates(hour))
        for command in ("check", "status", "explain", "report", "history"):
            assert not OF_LOAD.search(run(command, "-c", stored.path).stdout), command
        assert "against keeping no job back" in run("report", "-c", stored.path).stdout
        assert report(stored)["energy_mwh"]["estimated"] == pytest.approx(0.3)


def test_a_reload_may_add_the_workload_and_remove_it(tmp_path):
    with Stored(tmp_path, **LOADLESS) as stored:
        stored.deliver(*rates(0))
        stored.restart(**MIXED)
        mixed = stored.deliver(*rates(1), *rates(1, "b"), reading("workload", 1, 1.5))
        assert allocations(mixed) == [0, 1.5]
        assert "capacity" not in mixed["sites"]["a"]  # That would mean that it is down.
        stored.restart(**LOADLESS)
        assert stored.deliver(*rates(2))["degraded"] == []
        assert_verified(stored.path, 3)


def test_a_site_with_only_a_queue_needs_its_rates(tmp_path):
    with Stored(tmp_path, site=[{"name": "a"}], queue=[QUEUE], inputs={"grace": "0s"}) as stored:
        stored.deliver(*rates(0), reading("health/a", 1, 20), *rates(2))
        assert "unknown_prices" in doubts(report(stored))


def test_a_meter_that_varies_does_not_contradict_a_split_that_does_not_exist(tmp_path):
    with Stored(tmp_path, **LOADLESS) as stored:
        for hour in range(8):
            stored.deliver(*rates(hour), reading("usage/a", hour, 0.12 if hour % 2 else 0.08))
        assert report(stored)["evidence"] == "metered"


def test_a_shadow_doubts_a_meter_that_is_far_from_the_model(tmp_path):
    with Stored(tmp_path, **LOADLESS, mqtt={"shadow": True}) as stored:
        for hour in range(3):
            stored.deliver(*rates(hour), reading("usage/a", hour, 0.2))
        found = doubts(report(stored))
        assert "wrong_model" in found
        assert "other_limits" not in found  # It is not closed, although it gets no load.


def test_a_replay_bills_the_jobs_and_leaves_out_a_workload(tmp_path):
    path = write_config(tmp_path, site=[{"name": "a"}], queue=[QUEUE])
    inputs = write_inputs(tmp_path, more=(",workload", ",1"))
    done = run("replay", "-c", path, *inputs, "--policy", "proportional")
    assert "the workload is not used" in done.stderr
    assert "$40.00 instead of $40.00" in done.stdout
    assert not OF_LOAD.search(done.stdout)


@pytest.mark.parametrize("options", [[], ["--foresight", "price=24h"]])
def test_a_gap_in_the_rates_costs_a_replay_no_round(tmp_path, options):
    path = write_config(tmp_path, site=[{"name": "a"}], queue=[QUEUE])
    inputs = write_inputs(tmp_path, health=lambda hour: 20 if hour < 2 else "")
    done = run("replay", "-c", path, *inputs, "--policy", "proportional", "--json", *options)
    summary = json.loads(done.stdout)
    assert (summary["degraded_rounds"], summary["passed_over_rounds"]) == (10, 0)


def test_tune_says_when_no_weight_matters(tmp_path):
    inputs = write_inputs(tmp_path, health=lambda hour: 0)
    assert "neither weight" in refusal("tune", "-c", write_config(tmp_path, **LOADLESS), *inputs)


@pytest.mark.slow
def test_the_report_draws_no_load(tmp_path):
    path, page = write_config(tmp_path, **LOADLESS), tmp_path / "report.html"
    run("replay", "-c", path, *write_inputs(tmp_path), "--report", page)
    text = re.sub(r"(?s)<style.*?</style>|<[^>]*>", " ", page.read_text())
    assert "keeping no job back" in text
    assert not OF_LOAD.search(text)


@pytest.mark.soak
def test_the_daemon_follows_a_published_trace_with_a_gap(rig):
    daemon, peer = rig.start(**LOADLESS, inputs={"grace": "0.2s"})
    trace = write_inputs(rig.folder, 6, lambda hour: "" if hour == 3 else 20)[:2]
    rig.run("publish", *trace, "--pace", 0)
    assert [peer.decision(n)["degraded"] for n in (3, 4, 6)] == [[], ["health/a"], []]
    text = re.sub(r"(?s)<(style|script).*?</\1>|<[^>]*>", " ", get(daemon.port, "/")[1])
    assert "keeping no job back" in text
    assert not OF_LOAD.search(text)
    assert_verified(rig.config, 6)
