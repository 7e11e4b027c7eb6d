"""A reader can add up what is printed. The figures are parsed from the text, as decimals."""

import random
import re
from decimal import Decimal

import pytest

from fairobd.views.figures import adding_up
from fairobd_sim.backtest.replay import Method
from fairobd_sim.report.best import about_the_best
from tests.support.charges import site
from tests.support.cli import run
from tests.support.fleets import HOUR, T0, TWO_COMMUNITIES, config, write_config
from tests.support.statements import report
from tests.support.stores import Stored

AMOUNT = r"[−-]?\$?\d[\d,]*(?:\.\d+)?"


def number(text):
    return Decimal(re.sub(r"[$,]", "", text).replace("−", "-"))


def found(pattern, text):
    """The amounts of the first match. Each # in the pattern stands for one."""
    match = re.search(pattern.replace("#", f"({AMOUNT})"), text, re.M)
    assert match, (pattern, text)
    return list(map(number, match.groups()))


def columns(pattern, text):
    rows = re.findall(pattern.replace("#", f"({AMOUNT})"), text, re.M)
    assert rows, (pattern, text)
    return [list(map(number, column)) for column in zip(*rows, strict=True)]


def assert_percentages_follow(text):
    compared = re.findall(rf"({AMOUNT}) instead of ({AMOUNT}) \(([\d.]+)% (less|more)", text)
    for ours, theirs, percent, direction in compared:
        change = 100 * (number(ours) / number(theirs) - 1)
        assert abs(change - Decimal(percent) * (-1 if direction == "less" else 1)) <= 0.0501


def test_parts_add_up_to_the_rounded_total_and_stay_within_a_last_digit():
    draw = random.Random(1)
    for _ in range(500):
        places, size = draw.randrange(4), 10 ** draw.randrange(-2, 8)
        amounts = [size * draw.uniform(-0.3, 1) for _ in range(draw.randrange(1, 12))]
        printed = [Decimal(f"{each:.{places}f}") for each in adding_up(amounts, places)]
        assert sum(printed) == round(sum(map(Decimal, amounts)), places)
        assert list(map(float, printed)) == pytest.approx(amounts, abs=10**-places)


@pytest.mark.parametrize("seed", range(6))
def test_a_statement_and_an_invoice_add_up(tmp_path, seed):
    draw, size = random.Random(seed), 10 ** (seed - 2)

    def billed(name):
        charges = ({"per_kw": draw.uniform(1, 9)} for _ in range(2))
        fee, tax = draw.uniform(1, 900), draw.uniform(0.01, 0.2)
        return site(name, *charges, capacity=size, fixed_per_month=fee, tax=tax)

    sections = {"site": list(map(billed, "abc")), "policy": {"kind": "hitmin"}}
    with Stored(tmp_path, **sections) as stored:
        for hour in range(3):
            prices, rates = ([draw.uniform(5, 90) for _ in "abc"] for _ in range(2))
            stored.decide(T0 + hour * HOUR, size * draw.uniform(1, 2), prices, rates)
    path = tmp_path / "statement.html"
    text = run("report", "-c", stored.path, "--html", path).stdout
    bills = found("comes to # instead of #", text)
    assert float(bills[0]) == pytest.approx(report(stored)["bill"], abs=0.00501)
    assert list(map(sum, columns(r"^[abc] +# +# *$", text))) == bills == found("^Total +# +#", text)
    charges = columns(r"estimated +[\d,.]+ +\$[\d.]+ +# +[\d,.]+ +# *$", text)
    assert sum(charges[0]) == found("demand charges are #", text)[0]
    damages = columns(r"^[abc] +# +# +(?:about|from|[\d.]+%)", text)
    assert list(map(sum, damages)) == found("together # instead of #", text)
    assert list(map(max, damages)) == found("damage of # instead of #", text)
    whole, *parts = found("fleet's # MWh, # were metered and #", text)
    assert sum(parts) == whole
    assert_percentages_follow(text)
    page = " ".join(re.sub(r"<[^>]*>", " ", path.read_text()).split())
    baseline, ours, saving = found("capacity # As the fleet was run # (?:Saving|Loss) #", page)
    assert ([ours, baseline], abs(baseline - ours)) == (bills, saving)

    text = run("report", "-c", stored.path, "--site", "a").stdout
    ours, theirs = columns(r"^\w.*  # +# *$", text)
    assert [sum(ours[:-1]), sum(theirs[:-1])] == [ours[-1], theirs[-1]]
    text = " ".join(text.split())
    assert [ours[-1], theirs[-1]] == found("comes to # instead of #", text)
    assert [sum(ours[1:3])] == found("demand charges are #", text)
    assert [sum(ours[:-2])] == found(r"\d% of #\.", text)


@pytest.mark.slow
@pytest.mark.parametrize("size", [0.001, 1, 700])
def test_a_replay_adds_up_and_penalties_are_not_money(tmp_path, size):
    fleet = {"name": "test", "mw_per_unit": size}
    options = "-c", write_config(tmp_path, fleet=fleet, **TWO_COMMUNITIES), "--window", 24
    options += "--stride", 100, "--policy", "fairobd", "--policy", "hitmin"
    text = run("replay", *options).stdout
    assert_percentages_follow(text)
    *parts, totals = columns(r"^\w+ +# +# +# +# *$", text)
    assert list(map(sum, zip(*parts, strict=True))) == totals
    assert re.search(r"in points:\s+policy +running cost", text)
    text = run("sweep", *options, "--grid", "cost.fairness=1,7", "--workers", 1).stdout
    headers = re.split(r"  +", text.splitlines()[0].strip())
    assert headers[2:] == ["bill", "worst damage", "unserved", "total, in points"]


def test_a_pools_statement_speaks_of_no_fleet(tmp_path):
    pool = {"site": [site("servers")], "region": [{"name": "east"}], "cost": {"shortfall": 90}}
    with Stored(tmp_path, **pool) as stored:
        for name, value in {"price/servers": 20, "demand/east": 10}.items():
            stored.deliver((name, {"time": T0, "value": value}))
    for options in ([], ["--site", "servers"]):
        path = tmp_path / "pool.html"
        text = run("report", "-c", stored.path, "--html", path, *options).stdout + path.read_text()
        assert "The pool is taken to have followed" in text
        assert "fleet" not in text


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        ({"promise": {"broken_rounds": 2}}, "it broke the promise in 2 rounds"),
        ({"unserved_share": 0.1}, "it left more of the demand unserved"),
        ({"policy": "actual"}, "what really ran was not bound"),
        ({"total": 99.999}, "Take the two as equal"),
        ({}, "opt exceeds the ramp limits as little as it can"),
    ],
)
def test_a_total_below_the_best_comes_with_its_reason(other, reason):
    best = {"policy": "opt", "total": 100, "unserved_share": 0, "worst_burden": 1}
    model = config(site=[site("a", ramp=1)]).model
    rows = [best, best | {"policy": "robd", "total": 90} | other]
    assert reason in about_the_best(rows, model, Method())[-1]
    assert about_the_best([best, best | {"policy": "robd", "total": 101}], model, Method()) == []
