"""The sample exports in the layouts of real sources."""

import json

import pytest

from tests.support.cli import refusal, run
from tests.support.fleets import DATA, public

EXPECTED = DATA / "exports" / "expected.json"
CASES = json.loads(EXPECTED.read_text()) if EXPECTED.exists() else [{"file": "absent"}]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_an_export_gives_its_rows_or_its_refusal(case):
    arguments = ["import", public("exports", case["file"]), *case["args"]]
    if "error_names" in case:
        assert case["error_names"] in refusal(*arguments)
        return
    header, *rows = (line.split(",") for line in run(*arguments).stdout.splitlines())
    assert header == ["time", case["args"][1]]
    assert [time for time, _ in rows] == list(case["rows"])
    assert [float(value) for _, value in rows] == pytest.approx(list(case["rows"].values()))
