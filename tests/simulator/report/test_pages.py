import json
import re

import pytest

from tests.support.charges import three_sites
from tests.support.cli import run
from tests.support.fleets import sites, write_config

ALL_DRAWN = "[...document.images].every(image => image.complete && image.naturalWidth > 0)"
# For each plot: the height of its smallest text on the screen, in pixels.
TEXT_SIZES = """[...document.images].map(image => {
    const svg = atob(image.currentSrc.split(",")[1]);
    const sizes = [...svg.matchAll(/font(?:-size)?: ([\\d.]+)px/g)].map(found => +found[1]);
    return Math.min(...sizes) * image.clientWidth / svg.match(/viewBox="0 0 ([\\d.]+)/)[1];
})"""


def assert_readable(page, path):
    for width in (1200, 768, 340):
        page.set_viewport_size({"width": width, "height": 700})
        page.goto(path.as_uri())
        assert page.evaluate(ALL_DRAWN)
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        sizes = page.evaluate(TEXT_SIZES)
        assert 11 <= min(sizes) <= max(sizes) <= 17


@pytest.mark.slow
def test_the_report_opens_with_money_needs_no_other_file_and_keeps_names_as_text(tmp_path, page):
    fleet = write_config(
        tmp_path, fleet={"name": "<b>x"}, site=sites(a={"name": r"_$\frac{$ <i>東京"})
    )
    path = tmp_path / "report.html"
    done = run("replay", "-c", fleet, "--policy", "fairobd", "--json", "--report", path)
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    (ours,) = json.loads(done.stdout)["policies"]
    assert f"${168 * ours['electricity']:,.0f} instead of" in page.inner_text(".findings")
    assert page.inner_text("h1") == "Backtest of <b>x"
    assert page.locator("img").count() == 5
    assert page.evaluate(ALL_DRAWN)
    assert page.locator(".doubts").count() == 0
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert_readable(page, path)


@pytest.mark.slow
def test_a_pools_report_speaks_of_no_fleet_and_a_planners_fits_a_phone(tmp_path, page):
    pool, path = tmp_path / "pool.toml", tmp_path / "report.html"
    run("init", "--pool", "-c", pool)
    short = "--window", 12, "--stride", 200, "--report", path
    done = run("replay", "-c", pool, "--policy", "fairobd", *short)
    assert_readable(page, path)
    assert not re.search("fleet|damage", done.stdout + page.inner_text("body"), re.IGNORECASE)
    run("replay", "--policy", "planner", *short)
    assert_readable(page, path)


@pytest.mark.soak
def test_the_report_draws_the_peaks_and_each_window_pays_for_its_own(tmp_path, page):
    fleet, path = write_config(tmp_path, site=three_sites()), tmp_path / "report.html"
    options = "--policy", "fairobd", "--window", 56, "--json", "--report", path
    (ours,) = json.loads(run("replay", "-c", fleet, *options).stdout)["policies"]
    page.goto(path.as_uri())
    for key in ("bill", "demand"):
        assert f"${56 * ours[key]:,.0f} instead of" in page.inner_text(".findings")
    assert page.locator("h2", has_text="Power and peaks").count() == 2
    assert page.evaluate(ALL_DRAWN)


@pytest.mark.slow
def test_a_sweep_plots_the_trade_off(tmp_path, page):
    path = tmp_path / "sweep.html"
    run("sweep", "--grid", "cost.fairness=0,1,7", "--workers", 1, "--report", path)
    page.goto(path.as_uri())
    assert page.locator("img").count() == 1
    assert page.locator("tr").count() == 4
    assert_readable(page, path)


def test_a_sweep_of_the_rounds_length_does_not_claim_one_length(tmp_path):
    path = tmp_path / "sweep.html"
    options = "--grid=fleet.round=1h,2h", "--to=2026-01-05T06:00:00Z", "--workers=1"
    for text in (run("sweep", *options, "--report", path).stdout, path.read_text()):
        assert "own length, in USD." in text
        assert "round of 1h" not in text
