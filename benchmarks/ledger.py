"""The ledger: how fast a statement is, and whether late readings hold up a drain."""

import json
import math
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.daemon import new_rig, stopwatch
from benchmarks.measuring import Ratio, side_by_side, site_tables, versus
from benchmarks.releases import environment_for, unpacked
from tests.support.fleets import HOUR, T0
from tests.support.rig import FAIROBD, Daemon
from tests.support.servers import Postgres

YEAR, DAY, SITES = 8760, 24 * HOUR, 7
# It fills a store with synthetic rounds, by the daemon's own batches. Every release can run it.
_FILLER = """
import json, sys
from pathlib import Path
from fairobd_sim.traces.synthetic import synthetic_trace
from tests.support.stores import Stored
folder, first, rounds, sections = Path(sys.argv[1]), *map(json.loads, sys.argv[2:])
with Stored(folder, now=first + 4e8, **sections) as stored:
    trace = synthetic_trace(stored.config.settings, rounds)
    times = (trace.times - trace.times[0] + first).tolist()
    for start in range(0, rounds, 1000):
        part = zip(trace.series, trace.values[start : start + 1000].T.tolist())
        stored.deliver(*(
            (name, [{"time": t, "value": v} for t, v in zip(times[start:], values)])
            for name, values in part
        ))
    assert len(stored.decisions) == rounds
    stored.writer.release(rounds)
"""


def measure() -> Iterator[Ratio]:
    yield from _reports()
    yield from _drains()


def _fill(root: str, folder: Path, first: int, rounds: int, **sections: object) -> None:
    folder.mkdir(exist_ok=True)
    arguments = map(json.dumps, (first, rounds, {"site": site_tables(SITES), **sections}))
    command = [sys.executable, "-c", _FILLER, folder, *arguments]
    subprocess.run(command, env=environment_for(root), cwd=root, check=True)


def _reports() -> Iterator[Ratio]:
    with TemporaryDirectory() as scratch, unpacked("0.2.0") as release:

        def reporter(root: str, years: int) -> Callable[[], bytes]:
            folder = Path(scratch, f"{Path(root).name}-{years}")
            _fill(root, folder, T0, years * YEAR)
            command = [*FAIROBD, "report", "--json", "-c", folder / "fleet.toml"]
            return partial(subprocess.check_output, command, env=environment_for(root), cwd=root)

        here = str(Path.cwd())
        sides = reporter(here, 1), reporter(release, 1), reporter(here, 10)
        assert math.isclose(*(json.loads(side())["saving"] for side in sides[:2]), rel_tol=1e-6)
        year, released, decade = side_by_side(*sides, repeats=7)
    work = "`report` on a year, 7 sites"
    yield Ratio(work, "Version 0.2.0", released / year, "× faster", versus(year, released), 3)
    work, figures = "`report` on ten years", versus(decade, year)
    yield Ratio(work, "One year", decade / year, "× the time", figures, at_most=11)


def _drains() -> Iterator[Ratio]:
    """On a PostgreSQL pair with 86 days of five-minute rounds, which goes on by the wall clock."""
    rounds, fleet = 86 * DAY // 300, {"round": "5m"}
    now = int(time.time()) // 300 * 300
    old = now - 85 * DAY
    cases = {
        "one meter reading, 85 days old": {"time": old, "value": 1, "duration": 300},
        "one meter reading for 85 days": {"time": old, "value": 0.9, "duration": 85 * DAY},
        "20,000 old meter readings in one message": [
            {"time": old + 300 * step, "value": 0.8, "duration": 300} for step in range(20_000)
        ],
    }
    with new_rig() as rig, Postgres() as postgres:
        sections = {"fleet": fleet, "store": {"url": postgres.url}}
        _fill(str(Path.cwd()), rig.folder, now - 300 * rounds, rounds, **sections)
        wall = {"clock": "wall", "grace": "1s"}
        leader, peer = rig.start(site=site_tables(SITES), inputs=wall, **sections)
        standby = rig.enter_context(Daemon(rig.config, folder=rig.folder / "standby"))
        standby.wait_for_trouble("standing by")
        peer.decision(rounds + 1)
        watch = stopwatch(peer)

        def drain_behind(site: str, readings: str) -> None:
            peer.send(f"usage/{site}", readings)
            peer.send("override", {"id": site, "site": site, "action": "drain"})

        for index, (case, readings) in enumerate(cases.items()):
            leader.wait_for(lambda: leader.metric("account_doubts", kind="unsettled") == 0)
            seconds = watch(partial(drain_behind, f"s{index}", json.dumps(readings)))
            assert leader.is_ready()
            yield Ratio(f"A drain behind {case}", "", seconds * 1e3, "ms", "", at_most=1000)
        assert "lease" not in leader.log()
