import json
import re
import tomllib

import pytest

from tests.support import rig as rigs
from tests.support.charges import three_sites
from tests.support.environments import environment_with
from tests.support.fleets import HOUR, ROOT, T0, round_values
from tests.support.web import serving


@pytest.mark.soak
def test_it_runs_on_the_lowest_versions_that_it_declares(rig, postgres, monkeypatch):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    declared = [*project["dependencies"], *extras["postgres"], *extras["sim"]]
    declared += extras["kubernetes"]
    lowest = ["==".join(re.match(r"(.*)>=([\d.]+)", each).groups()) for each in declared]
    programs = environment_with(rig.folder / "venv", ROOT, *lowest)
    monkeypatch.setattr(rigs, "FAIROBD", (programs / "fairobd",))

    reply = {"data": [{"t": T0 + hour * HOUR, "p": 7} for hour in range(2)]}
    url = rig.enter_context(serving(lambda *_: (200, reply)))
    feed = {"kind": "json", "series": "price/a", "url": url, "max_age": "9000d"}
    feed |= {"values": "$.data[*].p", "times": "$.data[*].t"}
    origins = [{"name": "all", "latency": {"a": 5, "b": 9}}]
    several = postgres.url.replace("@", f"@127.0.0.1:{postgres.port},")
    for more, workload in (
        ({}, "workload"),
        ({"origin": origins, "store": {"url": several}}, "workload/all"),
    ):
        daemon, peer = rig.start(policy={"kind": "planner"}, feed=[feed], **more)
        for hour in range(2):
            peer.send_round(T0 + hour * HOUR, without=["workload"])
            peer.send(workload, {"time": T0 + hour * HOUR, "value": round_values()["workload"]})
        daemon.wait_for(lambda: len(rig.history()) == 2)
        assert {decision["policy"] for decision in rig.history()} == {"planner"}
        assert (daemon.metric("solver_fallbacks_total"), daemon.metric("healthy")) == (0, 1)
        rig.run("override", "drain", "c")
        for command in (["verify"], ["status", "--check"], ["report"], ["check", "--feeds"]):
            rig.run(*command)
        assert daemon.stop() == 0
    assert json.loads(rigs.fairobd("tune", "--json").stdout)["met"]
    rigs.fairobd("replay", "--report", rig.folder / "report.html")
    rig.configure(site=three_sites(), origin=origins)
    rig.run(
        "replay", "--policy", "fairobd", "--policy", "opt", "--report", rig.folder / "peaks.html"
    )
    rigs.fairobd("import", "--help")
    monkeypatch.setenv("KUBECONFIG", str(rig.folder / "absent"))
    monkeypatch.delenv("KUBERNETES_SERVICE_HOST", raising=False)
    refusal = rig.run("gate", "kubernetes", "--queue=batch", "--overdue", expect=2)
    assert "no kubeconfig" in refusal.stderr
