import json
import os
from types import SimpleNamespace

import pytest

from tests.release import daemons, stores
from tests.release.pins import (
    depends_on_a_solver,
    is_no_worse,
    leaves,
    lost,
    lost_since_any_release,
    recorded,
)
from tests.release.stores import STORES
from tests.support.cli import run
from tests.support.servers import Postgres

ON_THE_EVENT_CLOCK = [name for name, store in STORES.items() if store.clock == "event"]
ON_THE_WALL_CLOCK = [name for name, store in STORES.items() if store.clock == "wall"]
# Release 0.1.0 had no report.
WITH_A_REPORT = [name for name, store in STORES.items() if store.release != "0.1.0"]


def cases(names, soak=()):
    """Each store on each database. `make test` takes only one of them on PostgreSQL."""

    first = next(iter(names))

    def case(name, database):
        is_slow = name in soak or (database == "postgresql" and name != first)
        marks = [pytest.mark.soak] if is_slow else []
        return pytest.param((name, database), id=f"{name}-{database}", marks=marks)

    return [case(name, database) for database in ("sqlite", "postgresql") for name in names]


@pytest.fixture(scope="module")
def shared_postgres():
    with Postgres() as server:
        yield server


def copy_of(request, tmp_path_factory):
    name, database = request.param
    if database == "sqlite":
        url = stores.on_sqlite(name, tmp_path_factory.mktemp(name))
    else:
        url = stores.on_postgresql(name, request.getfixturevalue("shared_postgres"))
    return SimpleNamespace(name=name, url=url)


@pytest.fixture
def store(request, tmp_path_factory):
    return copy_of(request, tmp_path_factory)


@pytest.fixture(
    scope="module",
    params=cases(ON_THE_EVENT_CLOCK, soak=["metered", "pool", "planner", "origins", "charged"]),
)
def carried_on(request, tmp_path_factory):
    store, folder = copy_of(request, tmp_path_factory), tmp_path_factory.mktemp("daemon")
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("FAIROBD_")]:
            patch.delenv(name)
        store.decisions, store.shown = daemons.carry_on(store.name, store.url, folder)
    return store


def recorded_with(name, part):
    """By the release that wrote the store."""
    return recorded(name, part)[STORES[name].release]


def depends_on_its_solver(name):
    configuration = daemons.configuration(name)
    return depends_on_a_solver(configuration, configuration.get("policy", {}).get("kind"))


def total_of(decisions, figures):
    """The costs of these decisions, and the demand charges on all rounds."""
    return sum(sum(each["cost"].values()) for each in decisions) + figures.get("demand", 0)


def without_amounts(decisions):
    """What the solver cannot move."""
    keys = "time", "sequence", "revision", "cause", "policy", "workload", "unserved", "degraded"
    return [{key: each[key] for key in (*keys, "overrides") if key in each} for each in decisions]


def assert_close(old, new, within, label):
    expected = {
        key: pytest.approx(value, rel=within, abs=within) if type(value) is float else value
        for key, value in leaves(old)
    }
    assert lost(expected, dict(leaves(new)), label) == []


def assert_same(then, now, within):
    """The same decisions, though they may have gained fields."""
    for old, new in zip(then, now, strict=True):
        assert_close(old, new, within, f"decision {old['sequence']}")
        assert all(len(new[key]) == len(old[key]) for key in ("sites", "degraded", "overrides"))


def history_of(name, url):
    lines = run("history", "--json", *daemons.options(name, url)).stdout.splitlines()
    return list(map(json.loads, lines))


def assert_readable(name, url, later=()):
    options, stored = daemons.options(name, url), stores.payloads(name)
    expected = [*map(json.loads, stored), *later]
    verdict = run("verify", *options).stdout
    assert f"{len(expected)} decisions were made again, and none differ" in verdict
    assert_same(expected, history_of(name, url), 0)
    status = json.loads(run("status", "--json", *options).stdout)
    assert_same(expected[-1:], [status["decision"]], 0)
    assert [each["id"] for each in status["overrides"]] == [
        each["id"] for each in expected[-1]["overrides"]
    ]
    for command in ("history", "status", "explain"):
        assert expected[-1]["time"] in run(command, *options).stdout
    assert name in run("report", *options).stdout


@pytest.mark.parametrize("store", cases(STORES), indirect=True)
def test_a_store_of_the_release_is_read_before_any_daemon_has_touched_it(store):
    assert_readable(store.name, store.url)


@pytest.mark.parametrize("name", WITH_A_REPORT)
def test_the_report_has_the_figures_of_the_release_on_the_same_readings(name, tmp_path):
    url = stores.on_sqlite(name, tmp_path)
    if STORES[name].release == "0.2.0":
        stores.drop_uncounted_readings(url)
    expected = recorded_with(name, "report")
    # The release did not weight the one's allocations by time, and took the other's for real.
    if name in ("untracked", "shadowing"):
        del expected["energy_mwh"]["estimated"]
    assert_close(expected, daemons.figures(name, url), 1e-6, "report")


@pytest.mark.parametrize("store", cases(WITH_A_REPORT), indirect=True)
def test_the_commands_report_on_it_with_every_meter_reading(store, tmp_path):
    metered = daemons.figures(store.name, store.url)["energy_mwh"]["metered"]
    assert metered == pytest.approx(stores.metered_energy(store.name))
    shown = daemons.commands(daemons.options(store.name, store.url), tmp_path)
    assert lost_since_any_release(store.name, "shown untouched", shown) == []


def test_a_daemon_carries_on_from_it_as_the_release_did(carried_on):
    name, decisions = carried_on.name, carried_on.decisions
    then, figures, figures_then = recorded_with(name, "next decisions"), {}, {}
    if name in WITH_A_REPORT:
        figures, figures_then = (
            daemons.figures(name, carried_on.url),
            recorded_with(name, "next report"),
        )
    if depends_on_its_solver(name):
        assert len(decisions) == len(then)
        assert_close(without_amounts(then), without_amounts(decisions), 1e-6, "decisions")
        assert is_no_worse(total_of(decisions, figures), total_of(then, figures_then))
    else:
        assert_same(then, decisions, 1e-6)
        assert_close(figures_then, figures, 1e-6, "report")


def test_it_is_read_after_a_daemon_has_carried_on(carried_on):
    assert_readable(carried_on.name, carried_on.url, carried_on.decisions)


def test_the_daemon_and_the_commands_show_all_that_they_did(carried_on):
    assert lost_since_any_release(carried_on.name, "shown", carried_on.shown) == []


@pytest.mark.soak
@pytest.mark.parametrize("store", cases(ON_THE_WALL_CLOCK), indirect=True)
def test_a_daemon_starts_long_after_the_last_round_and_the_store_is_still_read(store, tmp_path):
    assert daemons.start_and_stop(store.name, store.url, tmp_path) == 0
    # Whether it has decided the present round by then is a matter of timing.
    later = history_of(store.name, store.url)[len(stores.payloads(store.name)) :]
    assert_readable(store.name, store.url, later)


@pytest.mark.slow
def test_a_shadow_with_feeds_and_a_failed_plan_shows_all_that_it_did(tmp_path):
    assert lost_since_any_release("shadow", "shown", daemons.shadow(tmp_path)) == []
