import pytest

from tests.support.cli import run
from tests.support.fleets import HOUR, T0, allocations, sites, write_config
from tests.support.rig import Rig
from tests.support.servers import Nats, RabbitMq


@pytest.mark.soak
@pytest.mark.parametrize("kind", [Nats, RabbitMq])
def test_another_broker_carries_rounds_and_overrides_and_queues_during_a_crash(tmp_path, kind):
    with kind(tmp_path / "broker") as broker, Rig(tmp_path, broker) as rig:
        daemon, peer = rig.start()
        peer.send_round(T0)
        peer.decision(1)
        run("override", "drain", "a", "--wait", "30s", "-c", rig.config)
        daemon.kill()
        peer.send_round(T0 + HOUR).wait_for_publish()
        rig.daemon()
        assert (allocations(peer.decision(3))[0], peer.decision(3)["degraded"]) == (0, [])


@pytest.mark.parametrize(("name", "warns"), [("eu.west", True), ("eu west", True), ("eu-1", False)])
def test_check_warns_of_names_that_those_brokers_break(tmp_path, name, warns):
    path = write_config(tmp_path, site=sites(a={"name": name}))
    assert ("RabbitMQ" in run("check", "-c", path).stderr) == warns
