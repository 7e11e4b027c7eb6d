"""The sample exports in the layouts of real sources."""

import json

import pytest

from tests.support.cli import refusal, run
from tests.support.fleets import DATA, public


def cases(folder):
    expected = DATA / folder / "expected.json"
    listed = json.loads(expected.read_text()) if expected.exists() else [{"file": "absent"}]
    return [pytest.param(folder, case, id=case["file"]) for case in listed]


@pytest.mark.parametrize(("folder", "case"), cases("exports") + cases("sources"))
def test_an_export_gives_its_rows_or_its_refusal(folder, case):
    arguments = ["import", public(folder, case["file"]), *case["args"]]
    if "error_names" in case:
        assert case["error_names"] in refusal(*arguments)
        return
    header, *rows = (line.split(",") for line in run(*arguments).stdout.splitlines())
    assert header == ["time", case["args"][1]]
    assert [time for time, _ in rows] == list(case["rows"])
    assert [float(value) for _, value in rows] == pytest.approx(list(case["rows"].values()))
