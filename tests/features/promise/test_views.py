"""What operators and communities are told of the promise."""

import json
import re

import pytest
from playwright.sync_api import expect

from fairobd.features.promise.show import community_words, words
from fairobd.views.doubts import RULES
from tests.support.cli import refusal, run
from tests.support.fleets import HOUR, T0, TWO_COMMUNITIES, write_config
from tests.support.promises import TEMPTED
from tests.support.statements import decide, reading, report
from tests.support.stores import Stored

TOWN = "<b>Mill & Dale"
TOWNS = TEMPTED | {
    "community": [{"name": TOWN}, {"name": "elsewhere"}],
    "site": [
        {"name": "a", "capacity": 20, "shares": {TOWN: 0.5, "elsewhere": 0.5}},
        {"name": "b", "capacity": 20, "shares": {"elsewhere": 1}},
    ],
}
JARGON = (
    r"\b(bill|price|sav(ing|ed)|dual|baseline|burden|debt|round|stand-in|leeway|fleet|load)s?\b"
)


def community_page(stored, name="a", *options):
    path = stored.folder / "town.html"
    run("report", "-c", stored.path, "--community", name, "--html", path, *options)
    return path


def text_of(path):
    body = path.read_text(encoding="utf-8").partition("<body>")[2]
    return " ".join(re.sub(r"<[^>]*>", " ", body).split())


def explained(stored):
    sites = json.loads(run("explain", "--json", "-c", stored.path).stdout)["sites"]
    return {site["site"]: site for site in sites}


@pytest.mark.slow
def test_a_community_gets_its_own_figures_a_chart_and_nothing_else(tmp_path, page):
    with Stored(tmp_path, **TOWNS) as stored:
        for hour in range(8):
            decide(stored, hour)
        path, bill = community_page(stored, TOWN), report(stored)["bill"]
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(path.as_uri())
    # Site a carries 129 units to the baseline's 80, and the town bears half of 10 for each.
    findings = page.inner_text(".findings")
    assert f"{TOWN} suffered an estimated $645 " in findings
    assert "it would have suffered $400." in findings
    assert "The promise held." in findings
    text = page.inner_text("body")
    assert "plus 5 hours' worth" in text
    assert "was $245, against a limit of $250" in text
    assert "50% of the harm from a" in text
    assert page.locator("svg polyline").count() == 4
    assert page.locator("h1 b").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    source = path.read_text(encoding="utf-8")
    assert "elsewhere" not in source
    assert f"{bill:,.0f}" not in source
    assert not re.search(JARGON, text, re.IGNORECASE)

    colour = "getComputedStyle(document.querySelector('.findings')).backgroundColor"
    calm = page.evaluate(colour)
    with Stored(tmp_path, now=stored.now, **TOWNS) as stored:
        stored.deliver(reading("load/a", 7, 20), reading("load/b", 7, 0))
    run("report", "-c", stored.path, "--html", tmp_path / "statement.html")
    for broken in (community_page(stored, TOWN), tmp_path / "statement.html"):
        page.goto(broken.as_uri())
        assert page.inner_text(".findings").startswith("The promise was broken")
        assert page.evaluate(colour) != calm
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_the_page_and_the_statement_tell_of_a_breach_and_its_cause(stored):
    for hour in range(7):
        decide(stored, hour)
        stored.deliver(reading("load/a", hour, 20), reading("load/b", hour, 0))
    text = text_of(community_page(stored))
    assert "The promise was broken once." in text
    assert (
        "05:00 to 5 January 2026, 07:00, the extra harm rose to $700, against a limit of $500"
        in text
    )
    assert "did not follow the controller" in text
    assert "The promise held." in text_of(community_page(stored, "b"))
    assert "The promise held." in text_of(community_page(stored, "a", "--to", T0 + 5 * HOUR))

    path = stored.folder / "statement.html"
    shown = run("report", "-c", stored.path, "--html", path).stdout
    for told in (shown, text_of(path)):
        assert "The promise was broken 1 time" in told
        assert "because the fleet did not follow" in told


def test_a_debt_that_stands_still_is_given_with_one_limit(stored):
    for hour in range(9):
        decide(stored, hour, health=(10, 10) if hour < 7 else (30, 30))
        at_a = 20 if hour < 7 else 10  # From here on the debt stays, and its limit rises.
        stored.deliver(reading("load/a", hour, at_a), reading("load/b", hour, 20 - at_a))
    text = text_of(community_page(stored))
    assert re.findall(r"limit (?:of|was) (\$[\d,]+)", text) == ["$500", "$500"]
    assert "At the end of the period it was $700, and within the limit." in text


@pytest.mark.parametrize("rates", [{}, {"health/a": 0, "health/b": 0}])
def test_harm_without_health_rates_is_not_measured(stored, rates):
    for hour in range(3):
        stored.now = T0 + hour * HOUR
        values = {"price/a": 20, "price/b": 60, "workload": 20} | rates
        stored.deliver(*(reading(name, hour, value) for name, value in values.items()))
    path = community_page(stored)
    assert "Not measured." in text_of(path)
    assert not re.search(r"\$|<svg|promise held", path.read_text())
    printed = run("report", "-c", stored.path).stdout
    assert "Health damage is not measured" in printed
    assert not re.search(r"promise held|^community", printed, re.M)


def test_a_renamed_community_gets_the_period_of_each_name(tmp_path):
    def named(name):
        sites = [each | {"shares": {name: 1}} for each in TEMPTED["site"]]
        return TEMPTED | {"community": [{"name": name}], "site": sites}

    with Stored(tmp_path, **named("old")) as stored:
        for hour, name in enumerate(["old", "old", "new", "old"]):
            stored.restart(**named(name))
            decide(stored, hour)
        new, old = (text_of(community_page(stored, name)) for name in ("new", "old"))
        (note,) = report(stored)["notes"]
    # In each hour, 20 units do 10 of harm each.
    assert "of new 5 January 2026, 02:00 to 5 January 2026, 03:00. All times" in new
    assert "new suffered an estimated $200 " in new
    assert "the records have no figures under the name new" in new
    assert "old suffered an estimated $600 " in old
    assert "cover only 75% of the period" in old
    assert "for only a part of this span" in note


def test_a_span_starts_with_the_debt_from_before_it(stored):
    for hour in range(7):
        decide(stored, hour)
    promise = report(stored, "--from", T0 + 6 * HOUR)["promise"]
    assert (promise["hours"], promise["communities"]["a"]["debt"]) == (1, pytest.approx(490))


def test_meters_that_contradict_the_decisions_confirm_nothing(tmp_path):
    with Stored(tmp_path, **TEMPTED | {"promise": {"leeway": "3d"}}) as stored:
        for hour in range(8):
            decide(stored, hour)
            stored.deliver(reading("usage/a", hour, 10), reading("usage/b", hour, 10))
        assert report(stored)["promise"]["held"] is None
        text = text_of(community_page(stored))
    assert "It cannot be confirmed that the promise held" in text
    assert "without the controller is not known" in text


def test_a_missing_health_rate_confirms_nothing_until_it_comes(stored):
    decide(stored, 0)
    stored.deliver(*(reading(f"price/{site}", 1, 20) for site in "ab"))
    stored.deliver(reading("workload", 1, 20), reading("health/b", 1, 10))
    decide(stored, 2)
    stored.now += HOUR  # The grace runs out.
    stored.deliver()
    assert report(stored)["promise"]["held"] is None
    assert "because a health rate is still a stand-in" in run("report", "-c", stored.path).stdout
    assert "cannot be confirmed that the promise held, because" in text_of(community_page(stored))
    stored.deliver(reading("health/a", 1, 10))
    assert report(stored)["promise"]["held"] is True


def test_power_beyond_the_model_confirms_nothing_until_load_readings_explain_it(stored):
    for hour in range(3):
        decide(stored, hour)
        stored.deliver(reading("usage/a", hour, 24), reading("usage/b", hour, 0))
    assert (report(stored)["evidence"], report(stored)["promise"]["held"]) == ("metered", None)
    for hour in range(3):
        stored.deliver(reading("load/a", hour, 20), reading("load/b", hour, 0))
    assert report(stored)["promise"]["held"] is True


def test_a_debt_from_a_breach_before_the_span_is_told(stored):
    for hour in range(8):
        decide(stored, hour)
        stored.deliver(reading("load/a", hour, 20), reading("load/b", hour, 0))
    decide(stored, 8)
    span = "--from", T0 + 8 * HOUR
    told = "was above its limit, at $700 against $500, but did not grow"
    assert told in text_of(community_page(stored, "a", *span))
    told = "was above its limit, at $700.00 against $500.00, but did not grow"
    assert told in " ".join(run("report", "-c", stored.path, *span).stdout.split())
    assert "was above" not in text_of(community_page(stored, "b", *span))


def test_a_community_is_told_that_an_override_is_in_both_totals(stored):
    decide(stored, 0)
    decide(stored, 1)
    stored.deliver(("override", {"id": "1", "site": "b", "action": "drain"}))
    text = text_of(community_page(stored))
    assert "For 50% of the period, the operator closed a data center" in text
    assert not re.search(JARGON, text, re.IGNORECASE)


@pytest.mark.parametrize(
    ("sections", "told"),
    [
        ({"promise": {"leeway": "off"}}, "No promise to a was in force"),
        (
            {"mqtt": {"shadow": True}},
            "a suffered an estimated $100 of harm to health. With the contr",
        ),
    ],
)
def test_a_page_says_when_there_was_no_promise_or_only_a_trial(tmp_path, sections, told):
    with Stored(tmp_path, **TEMPTED | sections) as stored:
        decide(stored, 0)
        text = text_of(community_page(stored))
    assert told in text
    assert "The promise held" not in text


def test_every_doubt_and_cause_has_words_for_a_community_without_jargon():
    assert list(community_words.DOUBTS) == [rule.__name__ for rule in RULES]
    assert community_words.CAUSES.keys() == words.CAUSES.keys()
    assert community_words.UNKNOWNS.keys() == words.UNKNOWNS.keys()
    tables = [community_words.DOUBTS, community_words.CAUSES]
    tables += [community_words.EVIDENCE, community_words.UNKNOWNS]
    for sentence in (each for table in tables for each in table.values()):
        assert not re.search(JARGON, sentence or "", re.IGNORECASE)


def test_mistakes_are_refused_with_the_remedy(stored, tmp_path_factory):
    decide(stored, 0)
    assert "Did you mean 'a'?" in refusal("report", "-c", stored.path, "--community", "A")
    assert "hold the bill" in refusal("report", "-c", stored.path, "--community", "a", "--json")
    assert "duration" in refusal("check", "-c", stored.path, "--set", "promise.leeway=3")
    pool = tmp_path_factory.mktemp("pool") / "pool.toml"
    run("init", "--pool", "-c", pool)
    assert "a pool cannot make the promise" in refusal(
        "check", "-c", pool, "--set", "promise.leeway=3d"
    )
    warned = run("check", "-c", stored.path)
    assert "plus 5 hours' worth" in warned.stdout
    assert "less than 12 rounds" in warned.stderr


@pytest.mark.parametrize(("sections", "name"), [(TEMPTED, "a"), (TOWNS, TOWN)])
def test_explain_says_when_the_promise_holds_a_site(tmp_path, sections, name):
    with Stored(tmp_path, **sections) as stored:
        decide(stored, 0)
        assert explained(stored)["a"]["limit"] == "capacity"
        for hour in range(1, 6):
            decide(stored, hour)
        sites = explained(stored)
    assert (sites["a"]["limit"], sites["b"]["limit"]) == ("promise", "none")
    assert sites["a"]["sentence"].startswith(f"Held by the promise to {name}, whose debt was $")


def test_explain_says_when_the_price_of_a_debt_holds_a_site_back(tmp_path):
    sections = TEMPTED | {"promise": {"leeway": "1d"}, "cost": {"imbalance": 0.1}}
    with Stored(tmp_path, **sections) as stored:
        for hour in range(30):
            decide(stored, hour)
        sites = explained(stored)
    assert re.search(r"The promise to a, whose debt .* steers load away", sites["a"]["sentence"])
    assert (sites["a"]["limit"], sites["b"]["limit"]) == ("promise", "none")
    totals = [sum(site["marginal"].values()) for site in sites.values()]
    assert totals[0] == pytest.approx(totals[1])


@pytest.mark.slow
def test_the_daemon_shows_each_debt_and_a_breach(rig, page):
    daemon, peer = rig.start(**TEMPTED)
    for hour in range(7):
        peer.send_round(T0 + hour * HOUR, 20, (20, 60), (10, 10), "ab")
    assert peer.decision(7)["promise"]["a"] == pytest.approx({"debt": 490, "limit": 500})
    assert daemon.metric("promise_broken", community="a") == 0
    peer.send(*reading("load/a", 6, 20))
    peer.send(*reading("load/b", 6, 0))
    daemon.wait_for(lambda: daemon.metric("promise_debt", community="a") == pytest.approx(590))
    assert daemon.metric("promise_limit", community="a") == pytest.approx(500)
    assert daemon.metric("promise_broken", community="a", cause="fleet") == 1
    assert daemon.metric("concerns", kind="promise") == 1
    page.goto(f"http://127.0.0.1:{daemon.port}/")
    expect(page.locator("#promise tr").nth(1)).to_contain_text("a broken$590$500")
    expect(page.locator("main")).to_contain_text("The promise to a was broken")
    page.close()


@pytest.mark.slow
def test_the_backtest_says_what_the_promise_cost(tmp_path):
    fleet = write_config(
        tmp_path, **TWO_COMMUNITIES, promise={"leeway": "6h"}, cost={"fairness": 30}
    )

    def replayed(*options):
        done = run("replay", "-c", fleet, "--json", "--policy", "fairobd", *options)
        return json.loads(done.stdout)["policies"]

    ours, best = replayed("--policy", "opt", "--report", tmp_path / "report.html")
    (free,) = replayed("--set", "promise.leeway=off")
    assert free["total"] < ours["total"] > best["total"]
    assert "promise" not in free
    for each in (ours, best):
        assert each["promise"]["broken_rounds"] == 0
        assert each["promise"]["highest_debt_days"] == pytest.approx(0.25, rel=0.15)
    text = text_of(tmp_path / "report.html")
    assert "held in every round" in text
    cost = 168 * (ours["bill"] - free["bill"])
    held_fixed = "With the fairness weight held at 30 and only the promise taken away"
    assert f"{held_fixed}, the bill would have been ${cost:,.0f} lower" in text
    assert f"{168 * free['total']:,.0f}" not in text
    assert free["total"] < best["total"]
    assert "Every policy keeps the promise, opt too." in text
    assert "a total without the promise can be lower" in text


@pytest.mark.parametrize(("prices", "held"), [((20, 60), None), ((60, 20), True)])
def test_a_site_that_leaves_with_a_debt_and_returns_leaves_the_promise_unconfirmed(
    stored, prices, held
):
    for hour in range(3):
        decide(stored, hour, prices=prices)
    stored.restart(**TEMPTED | {"site": TEMPTED["site"][1:]})
    stored.decide(T0 + 3 * HOUR, 20, [60], [10], "b")
    stored.restart(**TEMPTED)
    decide(stored, 4, prices=prices)
    for since in (0, 3, 4):
        assert report(stored, "--from", T0 + since * HOUR)["promise"]["held"] is held
    assert ("cannot be confirmed" in text_of(community_page(stored, "a"))) == (held is None)
    assert "The promise held." in text_of(community_page(stored, "b"))
