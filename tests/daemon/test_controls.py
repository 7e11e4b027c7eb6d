import signal

import pytest

from tests.support.cli import assert_verified, run
from tests.support.fleets import HOUR, T0, allocations, sites
from tests.support.servers import until


@pytest.mark.slow
def test_an_override_acts_at_once_survives_a_restart_and_expires(rig):
    daemon, peer = rig.start()
    peer.send_round(T0)
    first = peer.decision(1)
    assert "gives a 0" in run("override", "drain", "a", "--reason", "fire", "-c", rig.config).stdout
    revised = peer.decision(2)
    assert (revised["time"], revised["revision"], allocations(revised)[0]) == (first["time"], 1, 0)

    daemon.kill()
    rig.daemon().wait_until_ready()
    peer.send_round(T0 + HOUR)
    assert allocations(peer.decision(3))[0] == 0
    assert "fire" in run("override", "list", "-c", rig.config).stdout
    run("override", "clear", "a", "-c", rig.config)
    run("override", "pin", "b", "0.25", "--expires", "2s", "-c", rig.config)
    assert allocations(peer.decision(5))[1] == 0.25
    assert allocations(peer.decision(6)) == pytest.approx(allocations(peer.decision(4)))
    assert "drain a (fire)" in run("history", "-c", rig.config).stdout
    assert_verified(rig.config, len(rig.history()))


@pytest.mark.soak
def test_a_retained_override_is_refused(rig):
    peer = rig.peer()
    peer.send(
        "override", {"id": "1", "site": "a", "action": "drain"}, retain=True
    ).wait_for_publish()
    rig.start()
    assert "retained" in peer.messages("out/rejected", at_least=1)[0]["reason"]
    peer.send_round(T0)
    assert peer.decision(1)["overrides"] == []


@pytest.mark.soak
def test_a_shadow_runs_beside_production_without_touching_its_topics(rig):
    _, peer = rig.start()
    options = ["mqtt.shadow=true", "store.url=sqlite:///shadow.db", "policy.kind=hitmin"]
    shadow = rig.daemon(*(f"--set={option}" for option in options)).wait_until_ready()
    peer.send_round(T0)
    assert peer.decision(1, "shadow/decision")["policy"] == "hitmin"
    assert shadow.metric("workload", fleet="test/shadow") == 1.5
    shadow.kill()
    until(lambda: peer.latest("shadow/status")["state"] == "offline")
    assert {status["state"] for status in peer.messages("out/status")} == {"online"}
    peer.decision(1)
    assert [decision["policy"] for decision in peer.messages("out/decision")] == ["fairobd"]


@pytest.mark.slow
def test_sighup_reloads_a_valid_configuration_and_refuses_another(rig):
    daemon, peer = rig.start()
    peer.send_round(T0)
    peer.decision(1)
    for refused, sections in enumerate([{"cost": {"fairnes": 1}}, {"fleet": {"name": "other"}}], 1):
        rig.configure(**sections)
        daemon.process.send_signal(signal.SIGHUP)
        daemon.wait_for(lambda: daemon.log().count("reload refused") == refused)  # noqa: B023
    peer.send_round(T0 + HOUR)
    peer.decision(2)

    rig.configure(site=[*sites(a={"capacity": 0.1}), {"name": "d", "capacity": 1}])
    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_for(lambda: "reloaded" in daemon.log())
    peer.send_round(T0 + 2 * HOUR, 1.5, [60] * 4, [30] * 4, names="abcd")
    third = peer.decision(3)
    assert (list(third["sites"]), allocations(third)[0]) == (list("abcd"), pytest.approx(0.1))
    assert daemon.metric("capacity", site="a") == 0.1
