"""The sample exports in the layouts of real sources."""

import json
import shlex

import pytest

from tests.sources.test_import_offers import offers
from tests.support.cli import refusal, run
from tests.support.fleets import DATA, public


def cases(folder):
    expected = DATA / folder / "expected.json"
    listed = json.loads(expected.read_text()) if expected.exists() else [{"file": "absent"}]
    return [pytest.param(folder, case, id=case["file"]) for case in listed]


@pytest.mark.parametrize(("folder", "case"), cases("exports") + cases("sources") + cases("layouts"))
def test_an_export_gives_its_rows_or_its_refusal(folder, case):
    arguments = ["import", public(folder, case["file"]), *case["args"]]
    if "error_names" in case:
        assert case["error_names"] in refusal(*arguments)
        return
    header, *rows = (line.split(",") for line in run(*arguments).stdout.splitlines())
    assert header == ["time", case["args"][1]]
    assert [time for time, _ in rows] == list(case["rows"])
    expected = pytest.approx(list(case["rows"].values()), rel=5e-3 if folder == "layouts" else 1e-6)
    assert [float(value) for _, value in rows] == expected


@pytest.mark.parametrize(("folder", "case"), cases("advice"))
def test_an_export_gives_its_rows_at_once_or_by_the_first_offer(folder, case):
    arguments = ["import", public(folder, case["file"]), *case["args"]]
    if case.get("may_refuse"):
        commands = offers(refusal(*arguments))
        if case["rows"] is None:
            assert commands == []
            return
        arguments = shlex.split(commands[0])[1:]
    rows = dict(line.split(",") for line in run(*arguments).stdout.split()[1:])
    assert {time: float(rows[time]) for time in case["rows"]} == pytest.approx(case["rows"])
    assert not rows.keys() & case.get("absent", [])
