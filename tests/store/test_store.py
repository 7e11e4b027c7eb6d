import json
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import psycopg
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import event

from fairobd.config.file import load_config
from fairobd.errors import UserError
from fairobd.store import schema
from fairobd.store.lease import LeaseLost
from fairobd.store.writer import Changes, Cutoffs, StoreWriter
from tests.support.charges import site
from tests.support.cli import assert_verified, run
from tests.support.fleets import HOUR, T0, Bench, allocations, sites, write_config
from tests.support.promises import breaches
from tests.support.servers import until
from tests.support.statements import CHEAPEST, decide, reasons, report
from tests.support.stores import Stored


def test_migrations_arrive_at_the_schema_and_state_survives_a_restart(tmp_path, store):
    with Stored(tmp_path, store=store) as stored:
        with stored.writer.reader.database.transaction() as connection:
            context = MigrationContext.configure(
                connection, opts={"version_table": schema.VERSION_TABLE}
            )
            assert compare_metadata(context, schema.metadata) == []
            assert context.get_current_revision() == schema.REVISIONS[-1]
        for hour in range(3):
            stored.decide(T0 + hour * HOUR, 1 + hour / 3)
        stored.deliver(("override", {"id": "1", "site": "a", "action": "drain"}))
        history = stored.controller.inbox.history.before(T0 + 3 * HOUR)
        stored.writer.release(0)
        stored.restart()
        assert np.array_equal(stored.controller.inbox.history.before(T0 + 3 * HOUR), history, True)
        assert allocations(stored.decide(T0 + 3 * HOUR))[0] == 0
        assert_verified(stored.path, 5)

        run("backup", tmp_path / "copy.db", "-c", stored.path)
        copied = run("history", "--json", "-c", stored.path, "--set", "store.url=sqlite:///copy.db")
        assert copied.stdout == run("history", "--json", "-c", stored.path).stdout
        stored.restart(store={"url": "sqlite:///copy.db"})
        assert stored.decide(T0 + 4 * HOUR)["sequence"] == 6


def test_pruning_keeps_what_a_stand_in_needs(tmp_path, store):
    with Stored(tmp_path, store=store) as stored:
        stored.deliver(("price/a", {"time": T0 - HOUR, "value": 5, "duration": 99 * HOUR}))
        for hour in range(6):
            stored.decide(T0 + hour * HOUR)
        stored.deliver(cutoffs=Cutoffs(T0 + 5 * HOUR, T0 + 3 * HOUR, T0 + 2 * HOUR))
        memory, _ = stored.writer.reader.memory()
        hours = [(r.time - T0) / HOUR for name, r in memory.readings if name == "price/a"]
        assert hours == [-1, 4, 5]
        assert sorted(memory.history) == [T0 + 3 * HOUR, T0 + 4 * HOUR]
        assert [r.decision.sequence for r in stored.writer.reader.records()] == [3, 4, 5, 6]
        assert_verified(stored.path, 4)


@pytest.mark.parametrize("series", ["price/a", "usage/a", "capacity/a"])
def test_a_large_message_of_mixed_readings_is_stored_whole(tmp_path, store, series):
    """From 200 rows on, PostgreSQL gets an array for each column, which must have one type."""
    values, durations, issued = [1, 0.5, 0, 5e-324], [None, 1, 2.5], [None, T0, T0 + 0.5]
    readings = [
        {"time": T0 + n, "value": values[n % 4], "duration": durations[n % 3]}
        | {"issued": issued[n // 3 % 3]}
        for n in range(250)
    ]
    with Stored(tmp_path, store=store) as stored:
        stored.deliver((series, readings))
        table = schema.ledger_readings if series == "usage/a" else schema.readings
        with stored.writer.reader.transaction() as connection:
            rows = connection.execute(table.select().order_by(table.c.time)).mappings().all()
    assert [{key: row[key] for key in readings[0]} for row in rows] == readings


def test_a_claim_that_was_not_committed_does_not_unseat_the_next_leader(tmp_path, postgres):
    def cut(_):
        raise ConnectionError

    config = load_config(write_config(tmp_path, store={"url": postgres.url}))
    with closing(StoreWriter(config)) as unlucky, closing(StoreWriter(config)) as leader:
        assert leader.acquire()
        leader.release(0)
        event.listen(unlucky._database.engine, "commit", cut, once=True)
        with pytest.raises(ConnectionError):
            unlucky.acquire()
        unlucky._database.engine.dispose()
        until(leader.acquire)
        assert not unlucky.acquire()


def test_a_writer_that_lost_the_lease_cannot_write(tmp_path, postgres):
    config = load_config(write_config(tmp_path, store={"url": postgres.url}))
    with closing(StoreWriter(config)) as old, closing(StoreWriter(config)) as new:
        assert old.acquire()
        assert not new.acquire()
        old.release(0)
        assert new.acquire()
        with pytest.raises(LeaseLost):
            old.commit(Changes(), 0)
        assert not old.acquire()


@pytest.mark.soak
def test_a_leader_that_froze_inside_a_pipeline_is_evicted(tmp_path, postgres):
    """Bulk writes use a pipeline, where PostgreSQL's idle timeout does not run."""
    config = load_config(write_config(tmp_path, store={"url": postgres.url}))
    with closing(StoreWriter(config)) as old, closing(StoreWriter(config)) as new:
        assert old.acquire()
        with closing(old._database.engine.raw_connection()) as pooled:
            frozen = pooled.driver_connection
            pooled.detach()
            frozen.execute("UPDATE owner SET delivered = 7")
            with pytest.raises(psycopg.OperationalError), frozen.pipeline():  # noqa: PT012
                frozen.execute("SELECT 1").fetchone()
                assert not new.acquire()
                assert frozen.execute("SELECT delivered FROM owner").fetchone() == (7,)
                until(new.acquire, seconds=10)
        assert new.reader.delivered() == 0
        assert not old.acquire()


def test_a_standby_does_not_queue_behind_a_leader_that_it_cannot_evict_yet(tmp_path, postgres):
    """It would wait out the lock's timeout, blame the store, and take over that much later."""
    config = load_config(write_config(tmp_path, store={"url": postgres.url}))
    with closing(StoreWriter(config)) as old, closing(StoreWriter(config)) as new:
        assert old.acquire()
        old.release(0)
        with (
            closing(psycopg.connect(postgres.url)) as slow,
            closing(psycopg.connect(postgres.url)) as obstacle,
        ):
            obstacle.execute("SELECT pg_advisory_xact_lock(1)")
            slow.execute("UPDATE owner SET delivered = 7")
            slow.pgconn.send_query(b"SELECT pg_advisory_xact_lock(1); COMMIT")
            assert not new.acquire()
            obstacle.rollback()
            until(new.acquire)
        assert new.reader.delivered() == 7


def test_a_leader_waits_for_the_session_that_it_lost_and_leads_on(tmp_path, postgres):
    config = load_config(write_config(tmp_path, store={"url": postgres.url}))
    with (
        ThreadPoolExecutor(1) as thread,
        closing(StoreWriter(config)) as leader,
        closing(psycopg.connect(postgres.url)) as lost,
    ):
        assert leader.acquire()
        lost.execute("UPDATE owner SET delivered = 7")
        leads = thread.submit(leader.acquire)
        waiting = "SELECT count(*) FROM pg_locks WHERE NOT granted"
        until(lambda: leads.done() or lost.execute(waiting).fetchone() == (1,))
        lost.rollback()
        assert leads.result()


def execute(statement):
    def damage(path):
        with closing(sqlite3.connect(path)) as connection, connection:
            connection.executescript(statement)

    return damage


def overwrite_the_middle(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2 : len(data) // 2 + 8192] = b"\xa5" * 8192
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda path: path.write_bytes(b"not a database" * 99), "corrupt"),
        (lambda path: path.write_bytes(path.read_bytes()[:20_000]), "corrupt"),
        (overwrite_the_middle, "corrupt"),
        (execute("UPDATE decisions SET workings = '{'"), "corrupt"),
        (execute("DROP TABLE readings"), "corrupt"),
        (execute("UPDATE owner SET fleet = 'other'"), "fleet 'other'"),
        (execute("UPDATE owner SET shadow = 1"), "shadow"),
        (execute("UPDATE fairobd_version SET version_num = '9999'"), "newer version"),
        (execute("DROP TABLE fairobd_version"), "another program"),
    ],
)
def test_a_store_that_is_not_ours_to_use_is_refused_and_left_untouched(tmp_path, damage, words):
    with Stored(tmp_path) as stored:
        for hour in range(20):
            stored.decide(T0 + hour * HOUR)
    damage(tmp_path / "fairobd.db")
    before = (tmp_path / "fairobd.db").read_bytes()
    with closing(StoreWriter(stored.config)) as writer, pytest.raises(UserError, match=words):
        writer.acquire()
    assert (tmp_path / "fairobd.db").read_bytes() == before


def test_sites_come_and_go_without_the_others_losing_burden_or_duals(tmp_path):
    with Stored(tmp_path) as stored:
        first = stored.decide(T0)
        learnt = stored.controller.last.after.policy.dual
        a, _, c = sites(c={"capacity": 2})
        stored.restart(site=[c, {"name": "d", "capacity": 1}, a])
        second = stored.decide(T0 + HOUR, names="adc")["sites"]
        assert [second[name]["dual"] for name in "ac"] == [learnt[0], learnt[2]]
        added = 60 * 1.2 * second["a"]["allocation"]
        assert second["a"]["burden"] == pytest.approx((first["sites"]["a"]["burden"] + added) / 2)
        assert_verified(stored.path, len(stored.decisions))


def test_a_changed_weight_counts_from_the_next_round(tmp_path):
    with Stored(tmp_path) as stored:
        stored.decide(T0)
        stored.restart(cost={"switching": 0, "fairness": 0})
        cheapest = Bench(policy={"kind": "hitmin"}).decide(T0)
        assert allocations(stored.decide(T0 + HOUR)) == pytest.approx(allocations(cheapest))
        stored.restart(cost={"fairness": 7})
        stored.decide(T0 + 2 * HOUR)
        stored.restart(cost={"fairness": 14})
        assert sum(
            s["dual"] for s in stored.decide(T0 + 3 * HOUR)["sites"].values()
        ) == pytest.approx(14)


def test_a_changed_round_length_starts_a_new_episode(tmp_path):
    with Stored(tmp_path) as stored:
        stored.decide(T0)
        stored.restart(fleet={"round": "15m"})
        assert stored.decide(T0 + HOUR)["duration"] == 900
        assert stored.controller.last.after.episode.rounds == 1


def test_a_revision_keeps_within_a_capacity_lowered_since_its_round(tmp_path):
    with Stored(tmp_path) as stored:
        stored.decide(T0)
        stored.restart(site=sites(b={"capacity": 0.2}))
        revised = stored.deliver(("override", {"id": "1", "site": "a", "action": "drain"}))
        assert allocations(revised) == pytest.approx([0, 0.2, 1])
        stored.decide(T0 + HOUR)
        assert_verified(stored.path, len(stored.decisions))


def test_a_name_is_taken_byte_for_byte(tmp_path):
    name = "Zu\u0308rich"
    with Stored(tmp_path, site=sites(a={"name": name})) as stored:
        assert name in stored.decide(T0, names=[name, "b", "c"])["sites"]


@pytest.mark.parametrize("revision", schema.REVISIONS)
def test_a_store_of_every_released_format_opens_whole_and_carries_on(tmp_path, revision):
    execute((Path(__file__).parent / "formats" / f"{revision}.sql").read_text())(
        tmp_path / "fairobd.db"
    )
    statement = json.loads(run("report", "--json", "-c", write_config(tmp_path)).stdout)
    assert (statement["rounds"], statement["hours"]["downtime"]) == (10, 8)
    with Stored(tmp_path) as stored:
        assert_verified(stored.path, 3)
        decision = stored.decide(T0 + 10 * HOUR, without=["workload"])
    assert (decision["sequence"], decision["workload"], decision["overrides"][0]["reason"]) == (
        4,
        1,
        "heat",
    )


def test_a_stored_fleet_with_demand_charges_keeps_its_peaks_and_ceilings(tmp_path):
    execute((Path(__file__).parent / "formats" / "0004-charges.sql").read_text())(
        tmp_path / "fairobd.db"
    )
    sites = [site("a", {"per_kw": 744}), site("b")]
    with Stored(tmp_path, **CHEAPEST | {"site": sites}) as stored:
        assert_verified(stored.path, 2)
        assert report(stored)["demand"] == pytest.approx(2 * 14_000)  # A quarter hour's reading.
        decide(stored, 2)
        assert stored.decisions[-1]["sites"]["a"]["peaks"][0]["peak_kw"] == 14_000


def test_a_stored_fleet_with_the_promise_keeps_its_debts_and_breaches(tmp_path):
    execute((Path(__file__).parent / "formats" / "0005-promise.sql").read_text())(
        tmp_path / "fairobd.db"
    )
    with Stored(tmp_path, **CHEAPEST, promise={"leeway": "2h"}) as stored:
        assert_verified(stored.path, 4)
        assert breaches(stored) == [("a", 2, "fleet")]
        assert "The promise to a was broken" in reasons(stored)
        # Three hours added 100 each, and the fourth moved 100 to b. That can take 96 more.
        decide(stored, 4)
        assert stored.decisions[-1]["promise"]["a"] == pytest.approx({"debt": 104, "limit": 200})


@pytest.fixture
def upgraded(tmp_path):
    """A store of format 0002 in which site b has announced a day of maintenance."""
    dump = (Path(__file__).parent / "formats" / "0002.sql").read_text()
    maintenance = f"('capacity/b#lapsing', {T0 + 10 * HOUR}, 0, {24 * HOUR}, NULL)"
    execute(f"{dump}INSERT INTO readings VALUES {maintenance};")(tmp_path / "fairobd.db")
    return tmp_path


def test_maintenance_from_before_an_upgrade_can_be_shortened(upgraded):
    with Stored(upgraded) as stored:
        stored.deliver(("capacity/b", {"time": T0 + 10 * HOUR, "value": 0, "duration": HOUR}))
        assert allocations(stored.decide(T0 + 10 * HOUR, 2.5))[1] == 0
        stored.restart()
        assert allocations(stored.decide(T0 + 11 * HOUR, 2.5))[1] > 0.4


def test_a_feeds_reading_from_before_an_upgrade_goes_with_the_feed(upgraded):
    feed = {"kind": "mqtt", "series": "capacity/b", "topic": "sites/b/capacity"}
    with Stored(upgraded, feed=[feed]) as stored:
        assert allocations(stored.decide(T0 + 10 * HOUR, 2.5))[1] == 0
        stored.restart(feed=[])
        assert allocations(stored.decide(T0 + 11 * HOUR, 2.5))[1] > 0.4
