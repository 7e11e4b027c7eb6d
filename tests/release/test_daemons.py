import json
import os
from types import SimpleNamespace

import pytest

from tests.release import daemons, stores
from tests.release.pins import leaves, lost, recorded, tolerance
from tests.support.cli import run
from tests.support.servers import Postgres

CASES = [(name, database) for database in ("sqlite", "postgresql") for name in stores.STORES]


@pytest.fixture(scope="module")
def shared_postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(scope="module", params=CASES, ids="-".join)
def store(request, tmp_path_factory):
    """Its `load` makes a new copy of a recorded store, and returns the URL."""
    name, database = request.param

    def load():
        if database == "sqlite":
            return stores.on_sqlite(name, tmp_path_factory.mktemp(name))
        return stores.on_postgresql(name, server)

    server = request.getfixturevalue("shared_postgres") if database == "postgresql" else None
    return SimpleNamespace(name=name, load=load, recorded=recorded(name))


@pytest.fixture(scope="module")
def carried_on(store, tmp_path_factory):
    url = store.load()
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("FAIROBD_")]:
            patch.delenv(name)
        decisions, shown = daemons.carry_on(store.name, url, tmp_path_factory.mktemp("daemon"))
    return SimpleNamespace(url=url, decisions=decisions, shown=shown)


def assert_same(then, now, within):
    """The same decisions, though they may have gained fields."""
    for old, new in zip(then, now, strict=True):
        expected = {
            key: pytest.approx(value, rel=within, abs=within) if type(value) is float else value
            for key, value in leaves(old)
        }
        assert lost(expected, dict(leaves(new)), f"decision {old['sequence']}") == []
        assert all(len(new[key]) == len(old[key]) for key in ("sites", "degraded", "overrides"))


def assert_readable(name, url, later=()):
    options, stored = daemons.options(name, url), stores.payloads(name)
    expected = [*map(json.loads, stored), *later]
    verdict = run("verify", *options).stdout
    assert f"{len(expected)} decisions were made again, and none differ" in verdict
    history = run("history", "--json", *options).stdout.splitlines()
    assert_same(expected, map(json.loads, history), 0)
    status = json.loads(run("status", "--json", *options).stdout)
    assert_same(expected[-1:], [status["decision"]], 0)
    assert [each["id"] for each in status["overrides"]] == [
        each["id"] for each in expected[-1]["overrides"]
    ]
    for command in ("history", "status", "explain"):
        assert expected[-1]["time"] in run(command, *options).stdout


def test_a_store_of_the_release_is_read_before_any_daemon_has_touched_it(store):
    assert_readable(store.name, store.load())


def test_a_daemon_carries_on_from_it_as_the_release_did(store, carried_on):
    assert_same(store.recorded["next decisions"], carried_on.decisions, tolerance(store.name))


def test_it_is_read_after_a_daemon_has_carried_on(store, carried_on):
    assert_readable(store.name, carried_on.url, carried_on.decisions)


def test_the_daemon_and_the_commands_show_all_that_they_did(store, carried_on):
    assert lost(store.recorded["shown"], carried_on.shown) == []


def test_a_shadow_with_feeds_and_a_failed_plan_shows_all_that_it_did(tmp_path):
    assert lost(recorded("shadow")["shown"], daemons.shadow(tmp_path)) == []
