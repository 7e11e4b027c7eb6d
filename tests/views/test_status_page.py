import pytest
from playwright.sync_api import expect

from tests.support.fleets import HOUR, T0, sites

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
    expect(page.locator("#sites td").first).to_have_text("<b>x")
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
    expect(page.locator("#sites tr").nth(1)).to_contain_text("site-44 drained", use_inner_text=True)
    expect(page.locator("#savings")).to_contain_text("saved")
    assert page.evaluate("document.documentElement.scrollHeight") < 3 * 700
    page.click("#all-sites summary")
    peer.send("override", {"id": "2", "site": "site-44", "action": "clear"})
    expect(page.locator("#round")).to_contain_text("decision 4", timeout=20_000)
    expect(page.locator("#more-sites")).to_be_visible()
    page.close()
