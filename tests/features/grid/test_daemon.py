"""The grid's peaks in the daemon as a process."""

import pytest
from playwright.sync_api import expect

from fairobd.config.file import load_config
from fairobd_sim.backtest.online import decisions_on
from tests.features.grid.test_steering import FLEET, HOT_DAY, PEAK, hot_trace
from tests.support.fleets import HOUR, allocations, write_trace
from tests.views.test_status_page import check_legibility


@pytest.mark.soak
def test_the_daemon_decides_as_a_replay_does_and_shows_the_chance(rig, page):
    daemon, peer = rig.start(**FLEET)
    settings = load_config(rig.config).settings
    whole = hot_trace(settings).whole
    earlier = whole.between(0, HOT_DAY)
    loads = zip(earlier.times.tolist(), earlier.values[:, -1].tolist(), strict=True)
    peer.send("grid/g", [{"time": t, "value": x} for t, x in loads]).wait_for_publish()
    trace = whole.between(HOT_DAY, PEAK + HOUR)
    rig.run("publish", "--trace", write_trace(rig.folder / "trace.csv", trace))
    grid = peer.decision(17)["grid_peaks"]["g"]
    replayed = decisions_on(trace, settings)
    for ours, theirs in zip(peer.messages("out/decision"), replayed, strict=True):
        assert allocations(ours) == pytest.approx(theirs.allocation, abs=1e-9)

    assert daemon.metric("grid_peak_chance", grid="g") == grid["chance"] > 0.3
    assert daemon.metric("grid_load_megawatts", grid="g") == pytest.approx(trace.values[-2, -1])
    assert "The grid g may peak now" in check_legibility(page, daemon)
    expect(page.locator("#grids tr").nth(1)).to_contain_text(f"{grid['chance']:.0%}")
    expect(page.locator(".grids polyline")).to_have_count(3)
    page.close()
