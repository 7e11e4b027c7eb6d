import csv
import json
import os
import sqlite3
from contextlib import closing

import pytest

from tests.support.cli import refusal, run
from tests.support.fleets import HOUR, T0, allocations, sites, write_config
from tests.support.rig import fairobd
from tests.support.stores import Stored


@pytest.fixture
def stored(tmp_path):
    with Stored(tmp_path, site=sites(a={"minimum": 0.6}), policy={"lambda2": 30}) as fleet:
        for hour, workload in enumerate((1.5, 2.99, 1.2)):
            fleet.decide(T0 + hour * HOUR, workload)
        yield fleet


def explained(stored, *time):
    return json.loads(run("explain", *time, "--json", "-c", stored.path).stdout)


def test_explain_shows_equal_marginal_costs_at_free_sites_and_names_the_limits(stored):
    a, b, c = explained(stored)["sites"]
    assert (a["limit"], b["limit"], c["limit"]) == ("minimum", "none", "none")
    assert b["marginal"]["electricity"] == pytest.approx(80 * 1.1)
    assert sum(b["marginal"].values()) == pytest.approx(sum(c["marginal"].values()))
    assert sum(a["marginal"].values()) > sum(b["marginal"].values())
    assert "capacity" in [s["limit"] for s in explained(stored, "2026-01-05T01:59:00Z")["sites"]]
    assert "a: Held at its minimum." in run("explain", "-c", stored.path).stdout
    assert "No decision" in refusal("explain", "2020-01-01T00:00:00Z", "-c", stored.path)
    assert "TIME" in refusal("explain", "yesterday", "-c", stored.path)


def test_status_shows_the_allocation_the_inputs_and_what_it_waits_for(stored):
    stored.decide(T0 + 3 * HOUR, without=["health/b"])
    shown = run("status", "-c", stored.path).stdout
    assert "decision 3" in shown
    assert "Waiting for: health/b\n" in shown
    state = json.loads(run("status", "--json", "-c", stored.path).stdout)
    assert state["decision"] == stored.decisions[-1]
    assert state["inputs"]["workload"] == {"value": 1.2, "age_seconds": 0, "degraded": False}


def test_a_reason_cannot_command_the_terminal(stored):
    order = {"id": "1", "site": "b", "action": "drain", "reason": "\x1b[2J[bold]fire"}
    stored.deliver(("override", order))
    for command in (["history"], ["status"], ["explain"], ["override", "list"]):
        shown = run(*command, "-c", stored.path).stdout
        assert "[bold]fire" in shown
        assert "\x1b" not in shown


def test_the_history_as_a_trace_replays_to_the_same_decisions(stored, tmp_path):
    trace, replayed = tmp_path / "trace.csv", tmp_path / "replayed.csv"
    run("history", "--trace", trace, "-c", stored.path)
    run(
        "replay",
        "-c",
        stored.path,
        "--trace",
        trace,
        "--policy",
        "fairobd",
        "--decisions",
        replayed,
    )
    rows = csv.DictReader(replayed.read_text().splitlines())
    for row, decision in zip(rows, stored.decisions, strict=True):
        assert [float(row[f"allocation:{n}"]) for n in "abc"] == pytest.approx(
            allocations(decision)
        )
    assert len(run("history", "--json", "--last", 2, "-c", stored.path).stdout.splitlines()) == 2


@pytest.mark.parametrize(
    ("tampering", "finding"),
    [
        (
            "SET payload = CAST(json_set(CAST(payload AS TEXT), "
            "'$.sites.b.allocation', 0.123) AS BLOB)",
            "allocation is 0.123",
        ),
        ("SET workings = json_set(workings, '$.inputs.values[2]', -500)", "comes out as"),
        ("SET sequence = 9", "missing"),
    ],
)
def test_verify_reports_a_difference(stored, tampering, finding):
    with closing(sqlite3.connect(stored.config.store.file)) as connection, connection:
        connection.execute(f"UPDATE decisions {tampering} WHERE sequence = 2")
    assert finding in run("verify", "-c", stored.path, expect=1).stdout


def test_reading_commands_create_no_store(tmp_path):
    path = write_config(tmp_path)
    assert run("history", "--json", "-c", path).stdout == ""
    assert "Nothing is stored" in refusal("status", "-c", path)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["override", "cap", "a"], "SITE VALUE"),
        (["override", "drain", "z"], "unknown"),
        (["override", "drain", "a", "--expires", "soon"], "--expires"),
        (["override", "drain", "a", "--set", "mqtt.shadow=true"], "Production"),
    ],
)
def test_a_wrong_override_is_refused_before_it_is_sent(stored, arguments, words):
    assert words in refusal(*arguments, "-c", stored.path)


def test_a_backup_overwrites_nothing(stored):
    assert "exists already" in refusal("backup", stored.config.store.file, "-c", stored.path)


def test_a_name_that_the_locale_cannot_show_is_escaped(tmp_path):
    path = write_config(tmp_path, fleet={"name": "東京"})
    done = fairobd("check", "-c", path, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert "\\u6771\\u4eac is valid" in done.stdout
