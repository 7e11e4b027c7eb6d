"""The pages for programmers name all that the product really gives."""

import json
import re

import pytest

from tests.reference import metrics_table
from tests.reference.samples import NAMES, stored_fleet, stored_pool, write_trace_and_jobs
from tests.support.cli import run
from tests.support.fleets import ROOT


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    with stored_fleet(tmp_path_factory.mktemp("fleet")) as stored:
        yield stored


@pytest.fixture(scope="module")
def pool(tmp_path_factory):
    with stored_pool(tmp_path_factory.mktemp("pool")) as stored:
        yield stored


def keys_in(value):
    if isinstance(value, list):
        return set().union(*map(keys_in, value))
    if isinstance(value, dict):
        return set(value) | keys_in(list(value.values()))
    return set()


def undocumented(keys, heading):
    """Those keys that the reference's section does not give as code. Names are not keys."""
    page = (ROOT / "docs/reference.md").read_text()
    section = page.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    documented = set(re.findall(r'[`"](\w+)[`"]', section))
    return {key for key in keys - NAMES - documented if "/" not in key}


def printed(stored, *command):
    return json.loads(run(*command, "--config", stored.path, "--json").stdout)


def test_the_table_of_metrics_is_what_the_code_exports(fleet, pool):
    assert metrics_table.PAGE.read_text() == metrics_table.page_for(fleet, pool), "run `make docs`"


def test_a_key_of_another_section_counts_as_undocumented():
    assert undocumented({"sequence", "meters_added"}, "The decision") == {"meters_added"}


def test_every_field_of_a_decision_is_documented(fleet, pool):
    assert undocumented(keys_in(fleet.decisions + pool.decisions), "The decision") == set()


def test_every_key_of_the_status_is_documented(fleet):
    status = printed(fleet, "status")
    as_in_a_decision = [status.pop(key) for key in ("decision", "overrides", "scheduled")]
    as_in_a_statement = [status.pop(key) for key in ("account", "limits")]
    assert undocumented(keys_in(as_in_a_decision), "The decision") == set()
    assert undocumented(keys_in(as_in_a_statement), "`report --json`") == set()
    assert undocumented(keys_in(status), "`status --json`") == set()


def test_every_key_and_column_of_a_statement_is_documented(fleet, tmp_path):
    ledger = tmp_path / "ledger.csv"
    statements = [printed(fleet, "report", "--csv", ledger), printed(fleet, "report", "--site=a")]
    assert undocumented(keys_in(statements), "`report --json`") == set()
    header = ledger.read_text().splitlines()[0]
    columns = {name.removeprefix("baseline_") for name in header.split(",")}
    assert undocumented(columns, "`report --csv`") == set()


def test_every_key_of_a_backtest_is_documented(fleet, tmp_path):
    trace, jobs = write_trace_and_jobs(tmp_path)
    inputs = "--trace", trace, f"--jobs=batch={jobs}", "--against", fleet.path
    found = printed(fleet, "backtest", *inputs)
    assert undocumented(keys_in(found.pop("jobs")), "`replay --json`") == set()
    assert (
        undocumented(undocumented(keys_in(found), "`report --json`"), "`backtest --json`") == set()
    )


def test_every_key_of_a_replay_is_documented(fleet, tmp_path):
    trace, jobs = write_trace_and_jobs(tmp_path)
    replay = printed(fleet, "replay", "--trace", trace, f"--jobs=batch={jobs}", "--policy=fairobd")
    assert undocumented(keys_in(replay), "`replay --json`") == set()
