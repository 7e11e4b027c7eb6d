import re
import time
from datetime import UTC, datetime

import pytest
from playwright.sync_api import expect

from tests.support.fleets import HOUR, T0, sites
from tests.support.servers import until

NAMES = ("<b>x", "b", "c")


def test_the_page_follows_the_rounds_fits_a_phone_and_keeps_text_as_text(rig, page):
    daemon, peer = rig.start(site=sites(a={"name": NAMES[0]}))
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(f"http://127.0.0.1:{daemon.port}/")
    expect(page.locator("main")).to_contain_text("No round has been decided yet")

    for hour in range(2):
        peer.send_round(T0 + hour * HOUR, names=NAMES)
    reason = "<img src=x onerror=alert(1)>" + "long" * 40
    peer.send("override", {"id": "1", "site": NAMES[0], "action": "drain", "reason": reason})
    expect(page.locator("#round")).to_contain_text("decision 3", timeout=20_000)
    expect(page.locator("#sites td").first).to_contain_text("<b>x drained")
    expect(page.locator("#overrides")).to_contain_text(reason)
    expect(page.locator("#why")).to_contain_text("Held by an override")
    assert page.locator("main img, #sites b").count() == 0
    assert page.locator("polyline").count() == 9
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    page.close()


@pytest.mark.soak
def test_with_50_sites_trouble_comes_first_and_a_phone_scrolls_little(rig, page):
    names = [f"site-{number}" for number in range(50)]
    daemon, peer = rig.start(site=[{"name": name, "capacity": 1} for name in names])
    for hour in range(2):
        peer.send_round(T0 + hour * HOUR, 30, range(40, 90), [20] * 50, names=names)
    peer.decision(2)
    peer.send("override", {"id": "1", "site": "site-44", "action": "drain"})
    peer.decision(3)
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(f"http://127.0.0.1:{daemon.port}/")
    expect(page.locator("#sites tr").nth(1)).to_contain_text("site-44 drained")
    expect(page.locator("#savings")).to_contain_text("saved")
    assert page.evaluate("document.documentElement.scrollHeight") < 3 * 700
    page.click("#all-sites summary")
    peer.send("override", {"id": "2", "site": "site-44", "action": "clear"})
    expect(page.locator("#round")).to_contain_text("decision 4", timeout=20_000)
    expect(page.locator("#more-sites")).to_be_visible()
    page.close()


def opened(page, daemon, width=360):
    page.set_viewport_size({"width": width, "height": 500})
    page.goto(f"http://127.0.0.1:{daemon.port}/")
    return page.locator("#verdict")


@pytest.mark.slow
def test_the_verdict_stays_true_and_in_view(rig, page):
    daemon, peer = rig.start()
    peer.send_round(T0)
    peer.decision(1)
    page.clock.install()
    verdict = opened(page, daemon)
    expect(verdict).to_have_text("all is well")

    def after_a_refresh(words):
        until(lambda: page.clock.fast_forward(2000) or verdict.inner_text() == words)
        assert page.title().lower().startswith(words)

    # A selection holds the figures, which the page says, but not the verdict.
    page.dblclick("#round", position={"x": 10, "y": 10})
    peer.send_round(T0 + HOUR, 5)
    peer.decision(2)
    after_a_refresh("not all is well")
    expect(page.locator("#concerns")).to_contain_text("2 of a workload of 5 is unserved")
    expect(page.locator("#paused")).to_be_in_viewport()
    assert page.evaluate("getSelection().toString()") == "Round"
    page.evaluate("getSelection().empty()")
    peer.send_round(T0 + 2 * HOUR)
    peer.decision(3)
    after_a_refresh("all is well")
    expect(page.locator("#round")).to_contain_text("decision 3")
    expect(page.locator("#paused")).to_be_hidden()

    # A proxy answers for a daemon that has stopped.
    page.evaluate("scrollTo(0, document.body.scrollHeight)")
    page.route("**", lambda route: route.fulfill(body="<h1>No server is available</h1>"))
    after_a_refresh("no answer")
    assert page.evaluate("scrollY") > 500
    expect(verdict).to_be_in_viewport()
    expect(verdict).to_have_class("badge bad")
    expect(page.locator("#lost")).to_be_in_viewport()
    page.unroute("**")
    after_a_refresh("all is well")
    expect(page.locator("#lost")).to_be_hidden()
    page.close()


def check_legibility(page, daemon):
    """At a phone's width and a desktop's: no sideways scrolling, tiny text or raw numbers."""
    for width in (360, 1280):
        opened(page, daemon, width)
        page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        sizes = "[...document.querySelectorAll('body *')].map(e => getComputedStyle(e).fontSize)"
        assert min(float(size.removesuffix("px")) for size in page.evaluate(sizes)) >= 12
        assert not re.findall(r"\de[+-]\d|[-−]\$?0\.0+\b|\dT\d\d:", page.inner_text("body"))
    return page.inner_text("body")


@pytest.mark.slow
def test_overrides_are_marked_at_their_sites_and_figures_have_units(rig, page):
    large = [{"name": name, "capacity": 40_000} for name in "abc"]
    fleet, cost = {"mw_per_unit": 0.0005, "currency": "EUR"}, {"imbalance": "auto"}
    daemon, peer = rig.start(site=large, fleet=fleet, cost=cost, policy={"kind": "planner"})
    for hour in range(2):
        peer.send_round(T0 + hour * HOUR, 71_550)
    peer.decision(2)
    end = (time.time() + 4 * HOUR) // 60 * 60
    peer.send("override", {"id": "1", "site": "a", "action": "drain", "expires": end})
    peer.send("override", {"id": "2", "site": "b", "action": "cap", "value": 1500})
    peer.send("override", {"id": "3", "site": "c", "action": "pin", "value": 38_500})
    until(lambda: len(peer.latest("out/decision")["overrides"]) == 3)
    text = check_legibility(page, daemon)
    assert "31,550 of a workload of 71,550 is unserved" in text
    ends = f"{datetime.fromtimestamp(end, UTC):%Y-%m-%d %H:%M} UTC"
    expect(page.locator("#sites td:first-child")).to_have_text(
        [
            f"a drained for 4 h more, until {ends}",
            "b capped at 1,500 until it is cleared",
            "c pinned at 38,500 until it is cleared",
        ]
    )
    expect(page.locator("#sites td:nth-child(3)")).to_have_text([re.compile(r"\d EUR$")] * 3)
    for words in ("EUR bill in this episode", "Burden in a round", "60 EUR/MWh", "Plan units"):
        expect(page.locator("main")).to_contain_text(words, use_inner_text=True)
    page.close()


@pytest.mark.soak
def test_the_pages_of_a_fleet_without_health_rates_its_standby_and_a_pool(rig, page, postgres):
    store = {"url": postgres.url}
    daemon, peer = rig.start(store=store)
    for hour in range(2):
        peer.send_round(T0 + hour * HOUR, health=(0, 0, 0))
    peer.decision(2)
    text = check_legibility(page, daemon)
    assert "Not measured" in text
    assert not re.findall("(?i)burden|fairness price", text)

    standby = rig.daemon()
    standby.wait_for_trouble("standing by")
    assert "another daemon leads" in check_legibility(page, standby)
    expect(page.locator("#verdict")).to_have_text("standby")
    page.goto("about:blank")
    assert (standby.stop(), daemon.stop()) == (0, 0)

    pool = {"site": [{"name": "a", "capacity": 50_000}], "cost": {"shortfall": 500, "imbalance": 0}}
    daemon, peer = rig.start(region=[{"name": "north"}, {"name": "south"}], **pool)
    for hour in range(2):
        for name, value in {"price/a": 50, "demand/north": 21_000, "demand/south": 9000}.items():
            peer.send(name, {"time": T0 + hour * HOUR, "value": value})
    until(lambda: "regions" in peer.latest("out/decision"))
    assert "Benefit in weighted servers" in check_legibility(page, daemon)
    page.close()
