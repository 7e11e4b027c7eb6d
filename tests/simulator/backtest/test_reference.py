"""Costs on public data, against those of an independent implementation."""

import json

import pytest

from tests.support.cli import run
from tests.support.fleets import DATA, public


def reference_rows():
    if not (DATA / "reference.json").exists():
        return [pytest.param(None, None, id="absent")]
    return [
        pytest.param(
            case,
            row,
            id=f"{case['scenario']}-{row['policy']}-{case['set'] | row['set']}",
            # Windows one round apart replay the trace many times over, and two traces are long.
            marks=[pytest.mark.soak]
            if case["stride"] == 1 or case["scenario"] in ("us-2023", "global-carbon")
            else [],
        )
        for case in json.loads((DATA / "reference.json").read_text())
        for row in case["rows"]
    ]


@pytest.mark.parametrize(("case", "row"), reference_rows())
def test_replay_agrees_with_the_reference(case, row):
    folder = public("reference.json").parent / case["scenario"]
    done = run(
        "replay", "--json", "--config", folder / "fleet.toml", "--trace", folder / "trace.csv",
        "--policy", row["policy"], "--window", case["window"], "--stride", case["stride"],
        *(f"--set={key}={value}" for key, value in (case["set"] | row["set"]).items()),
    )  # fmt: skip
    result = json.loads(done.stdout)
    assert result["windows"] == case["windows"]
    for part in row.keys() - {"policy", "set"}:
        tolerance = 1e-4 if part == "total" else 1e-3
        assert result["policies"][0][part] == pytest.approx(row[part], rel=tolerance)
