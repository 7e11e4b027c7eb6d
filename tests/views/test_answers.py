"""The answers that open a statement, on rounds of a day whose savings are worked out here."""

import re

import numpy as np
import pytest
from scipy import stats

from fairobd.views.answers.timing import students_t
from tests.support.cli import run
from tests.support.statements import CHEAPEST, decide, report
from tests.support.stores import Stored

# All 20 MW run at a, and the baseline has 10 at each site. Day 17 has a spike at b.
PRICES_AT_B = np.array([900 if day == 17 else 30.0071 + day for day in range(28)])
SAVED = 24 * 10 * (PRICES_AT_B - 20.0003)
FEE = {"timezone": "UTC", "fixed_per_month": 500}


@pytest.fixture(scope="module")
def four_weeks(tmp_path_factory):
    sites = [CHEAPEST["site"][0] | FEE, CHEAPEST["site"][1]]
    sections = CHEAPEST | {"fleet": {"round": "1d"}, "site": sites}
    with Stored(tmp_path_factory.mktemp("weeks"), **sections) as stored:
        for day, price in enumerate(PRICES_AT_B.tolist()):
            decide(stored, 24 * day, prices=(20.0003, price), health=(30, 10))
        yield stored


def test_a_statement_says_where_and_when_it_saved_and_how_surely(four_weeks):
    found = report(four_weeks)
    at_a, at_b = -28 * 240 * 20.0003, 240 * PRICES_AT_B.sum()
    assert found["by_site"] == pytest.approx({"a": at_a, "b": at_b})
    assert found["by_part"] == pytest.approx({"energy": SAVED.sum(), "fixed": 0})
    assert found["best_day"] == {"date": "2026-01-22", "saving": pytest.approx(SAVED[17])}
    margin = stats.t.ppf(0.95, 3) * SAVED.reshape(4, 7).sum(axis=1).std(ddof=1) * np.sqrt(8)
    assert found["range"] == pytest.approx([SAVED.sum() - margin, SAVED.sum() + margin])
    assert "price_of_fairness" not in found


@pytest.mark.parametrize("freedom", [3, 4, 11, 51, 520, 5200])
def test_students_t_is_scipys(freedom):
    assert students_t(freedom) == pytest.approx(stats.t.ppf(0.95, freedom), rel=1e-5)


def test_a_part_of_the_span_has_its_own_best_day_and_no_range(four_weeks):
    found = report(four_weeks, "--to=2026-01-20")
    assert found["best_day"] == {"date": "2026-01-19", "saving": pytest.approx(SAVED[14])}
    assert found["range"] is None


def test_it_says_that_the_worst_damage_rose_and_how_to_learn_the_price(four_weeks):
    advice = run("report", "-c", four_weeks.path).stdout.split("What to do next")[1]
    assert "The worst-hit community is 100.0% worse off" in advice
    assert "fairobd backtest --trace stored.csv" in advice


@pytest.mark.parametrize("last_day", range(20, 30))
def test_a_fee_that_both_sides_pay_saves_not_even_a_cent(four_weeks, last_day):
    text = run("report", "-c", four_weeks.path, f"--to=2026-01-{last_day}").stdout
    assert re.search(r"fixed fees +\$0\.00 ", text)
    saving = re.search(r"the controller saved (\S+)", text)[1]
    assert re.search(r"^  energy +(\S+)", text, re.M)[1] == saving
