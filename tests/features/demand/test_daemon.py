"""Demand charges in the daemon as a process."""

import sys

import pytest
from playwright.sync_api import expect

from fairobd.config.file import load_config
from fairobd_sim.backtest.online import decisions_on
from fairobd_sim.traces.synthetic import synthetic_trace
from tests.support import rig as rigs
from tests.support.charges import three_sites
from tests.support.fleets import allocations, write_trace

pytestmark = pytest.mark.soak

# The daemon, with ceilings that are never done.
STUCK = """
import threading
from fairobd.__main__ import main
from fairobd.features.demand.steer import ceilings
ceilings.plan_ceilings = lambda task: (print("planning", flush=True), threading.Event().wait())
main()
"""


def test_the_daemon_decides_as_a_replay_does_and_shows_its_peaks(rig, page):
    daemon, peer = rig.start(site=three_sites(), cost={"switching": 200})
    settings = load_config(rig.config).settings
    trace = synthetic_trace(settings, 40)
    rig.run("publish", "--trace", write_trace(rig.folder / "trace.csv", trace))
    a = peer.decision(40)["sites"]["a"]
    for ours, theirs in zip(
        peer.messages("out/decision"), decisions_on(trace, settings), strict=True
    ):
        assert allocations(ours) == pytest.approx(theirs.allocation, abs=1e-9)

    assert daemon.metric("peak_power_kilowatts", site="a") == pytest.approx(1200 * a["allocation"])
    highest = max(allocations(each)[0] for each in peer.messages("out/decision")[:-1])
    reached = daemon.metric("peak_reached_kilowatts", site="a", charge="1")
    assert reached == pytest.approx(1200 * highest)
    assert daemon.metric("demand_charge", site="a", charge="1") == pytest.approx(4 * reached)

    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(f"http://127.0.0.1:{daemon.port}/")
    expect(page.locator("#peaks")).to_contain_text("2: mon-fri 16:00-21:00")
    expect(page.locator(".peaks figure")).to_have_count(2)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    page.close()


def test_on_the_wall_clock_neither_a_round_nor_a_stop_waits_for_the_ceilings(rig, monkeypatch):
    monkeypatch.setattr(rigs, "FAIROBD", (sys.executable, "-c", STUCK))
    constants = [{"kind": "constant", "series": "workload", "value": 1.5}]
    daemon, peer = rig.start(
        site=three_sites(), fleet={"round": "1s"}, inputs={"clock": "wall"}, feed=constants
    )
    daemon.wait_for(lambda: "planning" in daemon.log())
    since = peer.decision(1) and peer.latest("out/decision")["sequence"]
    assert sum(allocations(peer.decision(since + 2))) == pytest.approx(1.5)
    assert daemon.stop() == 0
