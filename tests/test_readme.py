"""The README's headline, on the public data."""

import json
import re

import pytest

from tests.support.cli import run
from tests.support.fleets import ROOT, public

TUNED = "--set=cost.switching=4.98", "--set=cost.fairness=3.04", "--set=promise.leeway=3d"


@pytest.mark.slow
def test_the_headline_is_the_backtest_of_the_held_out_weeks():
    folder = public("us-tariffs")
    inputs = "-c", folder / "fleet.toml", "--trace", folder / "trace.csv", "--from=2023-04-03"
    found = json.loads(run("backtest", *inputs, *TUNED, "--json").stdout)
    baseline, ours = (
        [each["bill"], max(each["burden"].values()), sum(each["burden"].values())]
        for each in (found["baseline"], found)
    )
    careless = [
        x - price for x, price in zip(ours, found["price_of_fairness"].values(), strict=True)
    ]
    table = (ROOT / "README.md").read_text().split("| For a month |")[1].split("\n\n")[0]
    printed = [int(amount.replace(",", "")) for amount in re.findall(r"\$([\d,]+)", table)]
    a_month = [amount * 730 / (91 * 24) for amount in (*baseline, *careless, *ours)]
    assert printed == pytest.approx(a_month, abs=1000)
