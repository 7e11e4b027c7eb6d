import sys

from tests.support.fleets import T0
from tests.support.servers import get

ROLES = {"settings", "books.bookkeeping", "steer.steering", "show.view", "show.statement"}
LISTS_ITS_MODULES = """
import atexit, sys
atexit.register(lambda: print(*sys.modules))
from fairobd.__main__ import main
main()
"""


def test_a_daemon_without_queues_loads_only_their_settings_and_roles(rig, monkeypatch):
    monkeypatch.setattr("tests.support.rig.FAIROBD", (sys.executable, "-c", LISTS_ITS_MODULES))
    daemon, peer = rig.start()
    peer.send_round(T0)
    peer.decision(1)
    assert daemon.metric("healthy") == 1
    assert get(daemon.port, "/")[0] == 200
    daemon.stop()
    prefix = "fairobd.features.queues."
    loaded = {x.removeprefix(prefix) for x in daemon.log().split() if x.startswith(prefix)}
    assert loaded - {"books", "steer", "show"} == ROLES
    assert "fairobd.sources" not in daemon.log().split()  # It has no feed either.
