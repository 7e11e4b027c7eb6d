"""`verify` checks a planner's decision against its stored plan, and solves no plan itself."""

import json
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from tests.release import daemons, stores
from tests.support.charges import three_sites
from tests.support.cli import run
from tests.support.fleets import HOUR, T0
from tests.support.stores import Stored

WITHOUT_CVXPY = "import sys; sys.modules['cvxpy'] = None; from fairobd.__main__ import main; main()"


def change_last_decision(file, change):
    with closing(sqlite3.connect(file)) as database, database:
        latest = "SELECT sequence, workings, payload FROM decisions ORDER BY sequence DESC"
        sequence, workings, payload = database.execute(latest).fetchone()
        workings, payload = json.loads(workings), json.loads(payload)
        change(workings, payload)
        database.execute(
            "UPDATE decisions SET workings = ?, payload = ? WHERE sequence = ?",
            (json.dumps(workings), json.dumps(payload).encode(), sequence),
        )


def test_plans_and_ceilings_are_verified_without_their_solver(tmp_path):
    with Stored(tmp_path, policy={"kind": "planner"}, site=three_sites()) as stored:
        for hour in range(3):
            stored.decide(T0 + hour * HOUR)
        stored.deliver(("override", {"id": "1", "site": "a", "action": "drain"}))
        assert not stored.controller.last.inputs.plan.actions[:, 0].any()  # It planned anew.
    command = [sys.executable, "-c", WITHOUT_CVXPY, "verify", "-c", stored.path]
    assert subprocess.check_output(command, text=True).startswith(
        "4 decisions were made again, and none"
    )


def test_a_decision_that_does_not_follow_from_its_plan_is_found(tmp_path):
    with Stored(tmp_path, policy={"kind": "planner"}) as stored:
        stored.decide(T0)
    change_last_decision(
        tmp_path / "fairobd.db",
        lambda workings, _: workings["inputs"]["plan"]["actions"][0].reverse(),
    )
    assert "payload.sites.a.allocation" in run("verify", "-c", stored.path, expect=1).stdout


@pytest.mark.parametrize(
    "allocation", [[1.2, 0.0, 0.0], [0.0, 0.0, 0.0]], ids=["over capacity", "unserved"]
)
def test_a_released_decision_outside_its_limits_is_found(tmp_path, allocation):
    url = stores.on_sqlite("planner", tmp_path)

    def allocate(workings, payload):
        workings["after"]["policy"]["action"] = allocation
        for site, load in zip(payload["sites"].values(), allocation, strict=True):
            site["allocation"] = load

    change_last_decision(tmp_path / "store.db", allocate)
    said = run("verify", *daemons.options("planner", url), expect=1).stdout
    assert "payload.sites.a.allocation" in said
