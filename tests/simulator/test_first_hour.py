"""The places where a new user could get stuck, or be left with words that say nothing."""

import json
import re
import shlex

import pytest

from fairobd.config.file import load_config
from fairobd.views.explanation import explain
from tests.support.cli import refusal, run
from tests.support.fleets import HOUR, T0, public, round_values, sites, write_config
from tests.support.stores import Stored

AUTO = {"imbalance": "auto", "switching": "auto"}
MEGAWATTS = sites(a={"capacity": 40}, b={"capacity": 50}, c={"capacity": 60})


def files(folder, workload=90, health=(60, 15, 35), **sections):
    """Two days in which a is cheap by night, and b by day."""
    header = ["time", "workload", "price:a", "price:b", "price:c"]
    header += [f"health:{site}" for site, _ in zip("abc", health, strict=False)]
    rows = [
        [T0 + h * HOUR, workload, *((30, 80) if h % 24 < 12 else (80, 30)), 70, *health]
        for h in range(48)
    ]
    trace = folder / "trace.csv"
    trace.write_text("\n".join(",".join(map(str, row)) for row in [header, *rows]))
    return "-c", write_config(folder, site=MEGAWATTS, cost=AUTO, **sections), "--trace", trace


def test_a_workload_in_another_unit_is_the_first_thing_said(tmp_path):
    given, page = files(tmp_path, workload=30_000), tmp_path / "report.html"
    replayed = run("replay", *given, "--policy=fairobd", "--policy=opt", "--report", page)
    tuned = run("tune", *given, expect=1)
    for said in (replayed.stderr.splitlines()[0], tuned.stderr.splitlines()[0], page.read_text()):
        assert re.search("workload is 200 times the fleet.*cause is the unit.*mw_per_unit", said)
    assert "99.5% of the demand went unserved" in replayed.stdout
    assert "over opt" not in replayed.stdout
    assert ("99.5% of the demand" in tuned.stderr, tuned.stdout) == (True, "")


def test_a_workload_that_is_far_too_small_is_doubted_and_one_that_fits_is_not(tmp_path):
    said = run("replay", *files(tmp_path, workload=0.15), "--policy=fairobd").stderr
    assert said.startswith("Warning: The fleet's capacity is 1,000 times the highest workload")
    assert run("replay", *files(tmp_path), "--policy=fairobd").stderr == ""


def test_even_a_little_unserved_demand_shows(tmp_path):
    given = files(tmp_path, workload=150.015)
    assert "0.010% of the demand went unserved" in run("replay", *given, "--policy=robd").stdout
    assert "0.010%" in run("sweep", *given, "--grid=cost.fairness=1", "--workers=1").stdout


@pytest.mark.parametrize(
    ("mw_per_unit", "megawatts", "doubt"),
    [(0.5, "24.00", ""), (1000, "48,000.00", "more than any"), (1e-5, "0.00048", "less than any")],
)
def test_check_gives_each_site_in_megawatts_and_doubts_an_odd_size(
    tmp_path, mw_per_unit, megawatts, doubt
):
    done = run("check", *files(tmp_path, fleet={"mw_per_unit": mw_per_unit})[:2])
    assert re.search(rf"^a .* 1.200 +{megawatts} ", done.stdout, re.M)
    assert (doubt in done.stderr, bool(done.stderr)) == (True, bool(doubt))


@pytest.mark.parametrize(("option", "factor"), [("--peak=6", "0.002"), ("--scale=0.5", "0.5")])
def test_a_scale_comes_with_what_the_producer_must_do(tmp_path, option, factor):
    (path := tmp_path / "requests.csv").write_text(f"time,requests\n{T0},3000\n")
    said = run("import", path, "--as", "workload", option).stderr
    assert re.search(rf"producer must multiply .* by {factor} before .* in/workload", said)


def test_without_health_rates_the_bill_is_backtested_and_tuned(tmp_path):
    given, page = files(tmp_path, health=(), promise={"leeway": "3d"}), tmp_path / "report.html"
    done = run("replay", *given, "--report", page)
    plot = tmp_path / "sweep.html"
    swept = run("sweep", *given, "--grid=cost.switching=1,3", "--workers=1")
    run("sweep", *given, "--grid=cost.switching=1", "--workers=1", "--report", plot)
    for said in (done.stdout, page.read_text(), swept.stdout, plot.read_text()):
        assert "Health damage is not measured" in said
        assert not re.search("worst.hit|worst damage|promise held", said)
    rows = json.loads(run("replay", *given, "--policy=proportional", "--json").stdout)["policies"]
    assert rows[0]["bill"] == pytest.approx(0.6 * (40 * 1.2 * 55 + 50 * 1.1 * 55 + 60 * 1.3 * 70))

    found = json.loads(run("tune", *given, "--write", "--json").stdout)
    assert (found["met"], list(found["settings"])) == (True, ["cost.switching"])
    assert (found["saving"] > 0.1, found["moves"] <= 0.03) == (True, True)
    assert load_config(given[1]).cost.switching == found["settings"]["cost.switching"]


def test_rates_that_are_missing_in_part_or_misspelt_do_not_pass_for_none(tmp_path):
    assert "no column 'health:c'" in refusal("replay", *files(tmp_path, health=(60, 15)))
    given = files(tmp_path)
    given[3].write_text(given[3].read_text().replace("health:", "helth:"))
    assert "Is it 'helth:a'" in refusal("replay", *given)
    assert "no column 'health:a'" in refusal("publish", *files(tmp_path, health=()))


def follow_the_advice_of(done):
    introduction, _, command = done.stderr.splitlines()[-1].partition("fairobd ")
    assert introduction == "This target can be met: "
    return run(*shlex.split(command))


@pytest.mark.slow
def test_a_target_out_of_reach_gets_the_trade_off_and_a_command_that_works(tmp_path):
    given = files(tmp_path)
    done = run("tune", *given, "--burden-cut=0.95", "--write", expect=1)
    assert "[cost]" not in done.stdout
    assert "marks the row that is nearest to your targets" in done.stdout
    assert len(re.findall(r"^[ >] +−?\$[\d,]+ +[-+][\d.]+% ", done.stdout, re.M)) > 2
    assert "[cost]" in follow_the_advice_of(done).stdout
    assert load_config(given[1]).cost.switching != "auto"


@pytest.mark.soak
def test_the_readmes_target_is_met_on_six_weeks_and_the_default_gets_advice(tmp_path):
    folder, trace = public("us-2023"), tmp_path / "trace.csv"
    trace.write_text("\n".join((folder / "trace.csv").read_text().splitlines()[: 1 + 42 * 24]))
    given = "-c", folder / "fleet.toml", "--trace", trace, "--set=promise.leeway=3d"
    run("tune", *given, "--burden-cut", 0.05, "--moves", 0.03)
    follow_the_advice_of(run("tune", *given, expect=1))


def test_a_replay_leads_with_money_and_says_what_each_policy_does(tmp_path):
    said = run("replay", *files(tmp_path)).stdout
    first = said.partition("For an average round")[0]
    assert re.search(
        r"bill would have come to \$.*damage of \$.*All demand was served", first, re.S
    )
    assert re.search(r"^robd .*ignores fairness", said, re.M)
    assert not re.search("hitting|dual|δ|competitive", said, re.I)


def test_the_headline_is_about_a_policy_that_was_asked_for(tmp_path):
    said = run("replay", *files(tmp_path), "--policy=opt").stdout
    assert re.search(r"how opt would have done.*bill would have come to .*% less", said, re.S)


def test_no_command_leaves_a_word_of_the_paper_unexplained(tmp_path):
    with Stored(tmp_path) as stored:
        stored.decide(T0)
    for command in ("check", "status", "history", "explain", "report"):
        said = run(command, "-c", stored.path).stdout
        assert not re.search("hitting|dual|δ|competitive", said, re.I), command


@pytest.mark.parametrize("policy", ["fairobd", "planner"])
def test_a_site_is_called_expensive_only_near_the_top_of_the_fleet(tmp_path, policy):
    alike = sites(a={"pue": 1}, b={"pue": 1}, c={"pue": 1})
    cost = {"imbalance": 0.1, "switching": 0.1, "fairness": 0}
    with Stored(tmp_path, site=alike, cost=cost, policy={"kind": policy}) as stored:
        values = round_values(0.5) | {"price/a": 20, "price/b": 40, "price/c": 140}
        stored.deliver(*((name, {"time": T0, "value": value}) for name, value in values.items()))
        _, middle, top = (site.sentence for site in explain(stored.controller.last).sites)
    assert "costs more than the average of the sites that carry the load" in middle
    assert "is expensive" in top
