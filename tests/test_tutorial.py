"""The tutorial's commands, as they stand on the page, and the choice that its fleet offers."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import chdir, suppress
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from fairobd.config.file import load_config
from fairobd_sim.backtest.replay import Method, replay
from fairobd_sim.cli.options import trace_from
from tests.support.cli import refusal, run
from tests.support.fleets import ROOT
from tests.support.servers import free_port, program

PAGE = (ROOT / "docs/tutorial.md").read_text()
WEEKS, HOURS = 8, 8 * 7 * 24
FIRST_FAIRNESS = 3.5  # The default, which the tutorial leaves as it is.


@pytest.mark.soak
def test_the_tutorial_leads_from_the_downloads_to_a_live_decision(tmp_path):
    program("mosquitto", "mosquitto"), program("mosquitto_pub", "mosquitto-clients")
    program("curl", "curl")
    script = "".join(re.findall(r"```sh\n(.*?)```", PAGE, re.S))
    script = script.replace("18831", str(free_port())).replace("19464", str(free_port()))
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    with (log := tmp_path / "log").open("w") as output:
        shell = subprocess.Popen(
            ["bash", "-e", "-c", script], cwd=tmp_path, env=os.environ | {"PATH": path},
            stdout=output, stderr=subprocess.STDOUT, start_new_session=True,
        )  # fmt: skip
        try:
            assert shell.wait(900) == 0, log.read_text()
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    said, folder = log.read_text(), tmp_path / "my-fleet"
    assert "Warning" not in said
    assert re.search(r"arizona +40,000.00 +20.00 ", said)
    assert "All demand was served." in said
    assert "Evidence: measured" in said
    (decision,) = (json.loads(line) for line in said.splitlines() if line.startswith("{"))
    assert sum(site["allocation"] for site in decision["sites"].values()) == pytest.approx(70_000)
    assert decision["sites"]["texas"]["share"] > 0.28  # By capacity it would be 0.25.
    assert re.search(r"^texas: .*Its power is cheap", said, re.M)
    assert "The weights miss a target on the held-out rounds" in said

    # The shadow decided all eight weeks, and saved what a backtest with the tuned weights does.
    config = "-c", folder / "fairobd.toml", "--json"
    shadow = "--set=mqtt.shadow=true", "--set=store.url=sqlite:///shadow.db"
    statement = json.loads(run("report", *config, *shadow).stdout)
    inputs = *config, "--trace", folder / "trace.csv"
    tuned = json.loads(run("backtest", *inputs).stdout)
    assert statement["rounds"] == HOURS
    for key in ("saving", "by_site", "by_part", "range"):
        assert statement[key] == pytest.approx(tuned[key], rel=0.01)
    assert statement["best_day"]["date"] == tuned["best_day"]["date"]

    # The page's table of the tuned fleet. Another machine's search may end a little elsewhere.
    price = tuned["price_of_fairness"]
    a_month = np.array([tuned["saving"], *tuned["range"], price["bill"]]) * 730 / HOURS
    assert a_month == pytest.approx([211_000, 77_000, 345_000, 180_000], abs=15_000)
    assert price["bill"] / -price["total_burden"] == pytest.approx(2.7, abs=0.2)

    policies = json.loads(run("replay", *inputs).stdout)["policies"]
    assert len({(round(each["bill"]), round(each["worst_burden"])) for each in policies}) == 9


def test_the_example_is_labelled_synthetic_and_overwrites_nothing(tmp_path):
    run("example", tmp_path)
    files = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert [name for name, text in files.items() if "Synthetic" not in text] == []
    assert (len(files), "not empty" in refusal("example", tmp_path)) == (3, True)


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """The folder after the tutorial's first three steps."""
    folder = tmp_path_factory.mktemp("fleet")
    run("example", folder)
    (folder / "fairobd.toml").write_text(re.search(r"<<'END'\n(.*?)END\n", PAGE, re.S)[1])
    with chdir(folder):
        for command in re.findall(r"^ *fairobd ((?:tariff|import) .*)", PAGE, re.M):
            for site in ("arizona", "iowa", "texas") if "$site" in command else ("",):
                run(*shlex.split(command.replace("$site", site)))
    return folder


@cache
def replayed(folder, policy="fairobd", fairness=FIRST_FAIRNESS):
    config = load_config(folder / "fairobd.toml", [f"cost.fairness={fairness}"], {})
    trace = trace_from(folder / "trace.csv", config)
    (result,) = replay(config.settings, trace, [policy], Method())
    return result.runs[0]


def changes(folder, fairness=FIRST_FAIRNESS, hours=slice(None)):
    """The bill and the worst burden, each as a change from what the fleet really did."""
    ours, actual = replayed(folder, fairness=fairness), replayed(folder, "actual")
    bill = ours.bills[hours].sum() / actual.bills[hours].sum()
    burden = ours.burden[hours].sum(axis=0).max() / actual.burden[hours].sum(axis=0).max()
    return bill - 1, burden - 1


def test_the_first_result_is_the_saving_that_the_page_gives(fleet):
    assert load_config(fleet / "fairobd.toml", [], {}).cost.fairness == FIRST_FAIRNESS
    with chdir(fleet):
        printed = run("backtest", "--trace", "trace.csv").stdout
    shown = re.search(r"```text\n(tutorial on .*?)```", PAGE, re.S)[1]
    (words, numbers), (shown_words, shown_numbers) = map(words_and_numbers, (printed, shown))
    assert words == shown_words
    assert numbers == pytest.approx(shown_numbers, rel=0.005)


def words_and_numbers(text):
    number = r"\d[\d,]*(?:\.\d+)?"
    numbers = [float(each.replace(",", "")) for each in re.findall(number, text)]
    return re.sub(number, "#", text).split(), numbers


def test_each_step_from_the_cheapest_to_the_fairest_costs_more_for_a_dollar_of_damage(fleet):
    weights = 0, 2, FIRST_FAIRNESS, 5
    runs = [replayed(fleet, fairness=weight) for weight in weights]
    extra_bills = np.diff([each.bill for each in runs])
    damage_avoided = -np.diff([each.burden.mean(axis=0).max() for each in runs])
    assert (damage_avoided > 0).all()
    prices = extra_bills / damage_avoided
    assert 1 < prices[0] < prices[1] < prices[2] < 5
    assert changes(fleet, weights[0])[1] > 0.3
    assert changes(fleet, weights[-1])[1] < -0.3


def test_the_weeks_differ_and_the_last_two_are_like_the_whole(fleet):
    week = HOURS // WEEKS
    by_week = [changes(fleet, hours=slice(n * week, (n + 1) * week))[0] for n in range(WEEKS)]
    assert max(by_week) - min(by_week) > 0.1
    assert changes(fleet, hours=slice(-2 * week, None)) == pytest.approx(changes(fleet), abs=0.03)


def test_a_price_spike_makes_one_day_stand_out(fleet):
    saved = replayed(fleet, "actual").bills - replayed(fleet).bills
    by_day = saved.reshape(-1, 24).sum(axis=1)
    assert by_day.argmax() == 16  # 17 February.
    assert 0.1 < by_day.max() / by_day.sum() < 1 / 3


def test_the_real_loads_fit_and_differ_a_little_from_the_split_by_capacity(fleet):
    actual, split = replayed(fleet, "actual"), replayed(fleet, "proportional")
    assert (actual.allocation <= [40_000, 50_000, 30_000]).all()
    assert actual.allocation.sum(axis=1) == pytest.approx(split.allocation.sum(axis=1))
    assert 0.001 < abs(actual.bill / split.bill - 1) < 0.01


def test_the_best_possible_is_far_from_the_fairest_possible(fleet):
    best, fairest = replayed(fleet, "opt"), replayed(fleet, "fairopt")
    assert fairest.bill > 1.1 * best.bill
