"""The trade-off's figures, against sums of the test's own over a replay's decisions."""

import json
import re

import numpy as np
import pytest

from fairobd_sim.tuning import trial
from tests.support.cli import run
from tests.support.fleets import HOUR, T0, sites, write_config

PUES, HEALTH, HOURS = np.array([1.2, 1.1, 1.3]), np.array([60, 15, 35]), 48
CAPACITIES, WORKLOAD = np.array([40, 50, 60]), 90
# The cheapest site does the most damage, so there is something to trade.
PRICES = np.array([(20, 80 - 30 * (hour % 24 < 12), 70) for hour in range(HOURS)])
ROW = r"^([ >]) +(−?\$[\d,]+) +([-+][\d.]+%) +([-+][\d.]+%)((?: +\$[\d.,]+)*)"


def files(folder, more_columns="", more_cells="", **sections):
    header = "time,workload,price:a,price:b,price:c,health:a,health:b,health:c" + more_columns
    rows = [[T0 + hour * HOUR, WORKLOAD, *PRICES[hour], *HEALTH] for hour in range(HOURS)]
    lines = [header, *(",".join(map(str, row)) + more_cells for row in rows)]
    (folder / "trace.csv").write_text("\n".join(lines))
    site = sites(a={"capacity": 40}, b={"capacity": 50}, c={"capacity": 60})
    cost = {"imbalance": "auto", "switching": "auto"}
    path = write_config(folder, site=site, cost=cost, **sections)
    return "-c", path, "--trace", folder / "trace.csv"


def sums(loads):
    """For a mean hour: the bill, the worst damage and the whole damage."""
    power = loads * PUES
    damage = (power * HEALTH).mean(axis=0)
    return np.array([(power * PRICES).sum(axis=1).mean(), damage.max(), damage.sum()])


BASELINE = sums(np.tile(WORKLOAD * CAPACITIES / CAPACITIES.sum(), (HOURS, 1)))


def sums_with(settings, given, folder):
    changes = [f"--set={key}={value}" for key, value in settings.items()]
    path = folder / "decisions.csv"
    run("replay", *given, *changes, "--policy=fairobd", "--json", "--decisions", path)
    return sums(np.loadtxt(path, delimiter=",", skiprows=1, usecols=(3, 4, 5)))


def amount(text):
    return float(re.sub("[$,%]", "", text).replace("−", "-"))


def test_each_row_is_what_its_weights_give(tmp_path):
    given = files(tmp_path)
    found = json.loads(run("tune", *given, "--burden-cut=0.05", "--json").stdout)
    printed = run("tune", *given, "--burden-cut=0.05").stdout
    rows, lines = found["trade_off"], re.findall(ROW, printed, re.M)
    expected = [sums_with(row["settings"], given, tmp_path) for row in rows]
    cheapest = min(expected, key=lambda each: each[0])
    for row, line, (bill, worst, total) in zip(rows, lines, expected, strict=True):
        mark, saving, worst_change, total_change, cells = line
        figures = row["bill"], row["worst_burden"], row["total_burden"], row["saving_a_month"]
        assert figures == pytest.approx((bill, worst, total, 730 * (BASELINE[0] - bill)))
        assert amount(saving) == pytest.approx(730 * (BASELINE[0] - bill), abs=1)
        assert amount(worst_change) == pytest.approx(100 * (worst / BASELINE[1] - 1), abs=0.051)
        assert amount(total_change) == pytest.approx(100 * (total / BASELINE[2] - 1), abs=0.051)
        assert (mark == ">") == row["chosen"] == (row["settings"] == found["settings"])
        assert row["moves"] <= 0.03
        paid, avoided = bill - cheapest[0], cheapest[1:] - (worst, total)
        prices = [paid / each if each > 0 else None for each in avoided]
        assert [row["cost_per_worst_avoided"], row["cost_per_total_avoided"]] == pytest.approx(
            prices
        )
        assert [*map(amount, cells.split())] == pytest.approx([*filter(None, prices)], abs=0.0051)
    assert (sum(row["chosen"] for row in rows), found["no_regard_for_health"]) == (1, None)
    assert "weeks that the weights were tuned on" in printed


@pytest.mark.parametrize("cut", [-1, 0.3])
def test_it_spans_the_whole_trade_off_whatever_the_target(tmp_path, monkeypatch, cut):
    replays, replay = [], trial.replay
    monkeypatch.setattr(trial, "replay", lambda *given: replays.append(1) or replay(*given))
    found = json.loads(run("tune", *files(tmp_path), f"--burden-cut={cut}", "--json").stdout)
    cuts = [row["burden_cut"] for row in found["trade_off"]]
    # With no fairness, a is full. At best, b is full, and a and c bear the same damage.
    least_worst = (WORKLOAD - 50) / (1 / (1.2 * 60) + 1 / (1.3 * 35))
    assert found["trade_off"][0]["settings"]["cost.fairness"] == 0
    assert min(cuts) == pytest.approx(1 - 40 / 24, abs=0.02)
    assert max(cuts) == pytest.approx(1 - least_worst / BASELINE[1], abs=0.03)
    assert np.diff(sorted(cuts)).max() < 0.5 * (max(cuts) - min(cuts))
    assert len(replays) <= 66


def test_a_fixed_learning_rate_does_not_hide_the_price_of_health(tmp_path):
    given = files(tmp_path, policy={"learning_rate": 0.01})
    found = json.loads(run("tune", *given, "--burden-cut=-1", "--json").stdout)
    unheeding = found["settings"] | {"cost.fairness": 0, "policy.learning_rate": "auto"}
    bill, _, _ = sums_with(unheeding, given, tmp_path)
    assert found["no_regard_for_health"]["bill"] == pytest.approx(bill)
    assert found["trade_off"][0]["bill"] > 1.01 * bill


def test_with_a_promise_it_gives_the_price_of_all_regard_for_health(tmp_path):
    given = files(tmp_path, promise={"leeway": "2h"})
    printed = run("tune", *given, "--burden-cut=0.05").stdout
    chosen = {f"cost.{key}": value for key, value in re.findall(r"^(\w+) = (.+)", printed, re.M)}
    ours = sums_with(chosen, given, tmp_path)
    theirs = sums_with(chosen | {"cost.fairness": 0, "promise.leeway": "off"}, given, tmp_path)
    (sentences,) = re.findall("With no regard for health .fairness = 0 and no promise.*", printed)
    paid, worst, total = 730 * (ours - theirs) * (1, -1, -1)
    saving = 730 * (BASELINE[0] - theirs[0])
    said = [amount(each) for each in re.findall(r"\$[\d,]+(?:\.\d+)?", sentences)]
    assert said == [
        *(pytest.approx(each, abs=1.5) for each in (saving, paid, worst)),
        pytest.approx(paid / worst, abs=0.0051),
        pytest.approx(total, abs=1),
        pytest.approx(paid / total, abs=0.0051),
    ]
    assert "the promise limits each community's extra damage to 2 hours' worth" in printed


def test_it_says_where_its_baseline_is_not_that_of_a_statement(tmp_path):
    given = files(tmp_path, ",load:a,load:b,load:c", ",30,30,30")
    given[3].write_text(given[3].read_text().replace(f"{T0 + HOUR},90,20,", f"{T0 + HOUR},90,,"))
    done = run("tune", *given, "--burden-cut=-1", "--json")
    for said in (done.stderr, " ".join(json.loads(done.stdout)["caveats"])):
        assert "splitting load by capacity, and not the trace's load: columns" in said
        assert "stand-ins in 1 round. A backtest or a statement claims no saving" in said


@pytest.mark.slow
def test_the_widest_table_fits_100_columns(tmp_path):
    queue = {"name": "q", "site": "a", "capacity": 8, "kw_per_unit": 100, "wait": "12h"}
    given = files(tmp_path, fleet={"currency": "EUR"}, queue=[queue])
    jobs = "".join(f"j{hour},{T0 + hour * HOUR},3600,2\n" for hour in range(0, HOURS, 4))
    (tmp_path / "jobs.csv").write_text("job,submitted,duration,size\n" + jobs)
    options = f"--jobs=q={tmp_path / 'jobs.csv'}", f"--to={T0 + 3 * HOUR}", "--burden-cut=-1"
    printed = run("tune", *given, *options).stdout
    table = printed.split("\n\n")[1]
    assert re.search("all +moves +delay +delay +switching +fairness", table)
    assert max(map(len, table.splitlines())) <= 100
