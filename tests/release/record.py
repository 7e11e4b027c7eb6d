"""Records the newest of `pins.RELEASES`: python -m tests.release.record

It overwrites that release's folder, so it refuses to run on any other code than the release's. To
pin a further one, add it to `RELEASES`, give it stores and replays, and write down its
`postgresql.sql`. Only this file may use the release's internals; no test imports it.
"""

import json
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

import fairobd
from tests.release import daemons, stores, surface
from tests.release.daemons import NEXT, Producer
from tests.release.pins import INPUTS, RECORDED, RELEASES
from tests.release.stores import STORES
from tests.support.fleets import HOUR, ROOT, T0
from tests.support.servers import Mosquitto
from tests.support.stores import Stored

*_, (RELEASE, COMMIT) = RELEASES.items()
SITES = ["a", "b", "c"]
MINUTE = 60


def write_on_the_event_clock(name, folder):
    """A real daemon, with every kind of meter reading."""
    url = f"sqlite:///{folder / 'fairobd.db'}"
    with Mosquitto(folder / "mosquitto") as broker, Producer(broker.port, name) as peer:

        def play(row, promptly_metered):
            peer.round(row, SITES)
            peer.decided(row)
            for site in promptly_metered:
                peer.meter(row, site)

        with daemons.serving(name, url, broker, folder) as daemon:
            play(0, "abc")
            play(1, "ab")
            play(2, "")
            peer.override("first", "drain", reason="chiller down")
            peer.meter(2, "a")
            play(3, "")
            peer.override("second", "clear")
            peer.meter(3, "b")
            play(4, "b")
            peer.meter(4, "a", minutes=(0, 30))  # Partial.
            peer.meter(1, "c")  # Late.
            peer.capacity(5, "c", 0.6)
            play(5, "ab")
            peer.meter(2, "a", error=-0.05)  # Corrected.
            play(6, "")
            daemon.stop()
        # Downtime.
        with daemons.serving(name, url, broker, folder) as daemon:
            play(10, "ab")
            peer.meter(7, "a")
            play(11, "ab")
            play(12, "ab")
            play(NEXT - 1, "a")  # The last decided round has a reading.
            peer.meter(11, "c")  # Late, and still unsettled when the daemon stops.
            cap = peer.decided(NEXT - 1)["sites"][peer.site]["allocation"] * 0.9
            peer.override("third", "cap", value=round(cap, 2), expires="2199-01-01T00:00:00Z")
            daemon.stop()


class Clocked(Stored):
    """The release's controller and store, on a wall clock that is set."""

    def __init__(self, name, folder):
        super().__init__(folder, **daemons.configuration(name))
        self.name, self.rows = name, surface.rows_of(INPUTS / "fleet.csv")

    def at(self, row, minutes, *messages):
        moment = T0 + row * HOUR + minutes * MINUTE + 1
        while (due := self.controller.next_due(self.now)) < moment:
            self.now = due
            self.deliver()
        self.now = moment
        self.deliver(*messages)

    def round(self, row):
        series = [f"{signal}/{site}" for signal in ("price", "health") for site in SITES]
        values = {name: self.rows[row][name.replace("/", ":")] for name in [*series, "workload"]}
        time = T0 + row * HOUR
        self.at(row, 0, *((n, {"time": time, "value": float(v)}) for n, v in values.items()))

    def sample(self, row, minutes, series, value, **more):
        reading = {"time": T0 + row * HOUR + minutes * MINUTE, "value": value}
        self.at(row, minutes, (series, reading | more))

    def meter(self, row, site, excess):
        """For a round that has ended, from its mean allocation over time."""
        start, time = T0 + row * HOUR, self.rows[row]["time"]
        made = [each for each in self.decisions if each["time"] == time]
        changes = [datetime.fromisoformat(each["at"]).timestamp() for each in made[1:]]
        spans = zip(made, pairwise([start, *changes, start + HOUR]), strict=True)
        mean = sum(each["sites"][site]["allocation"] * (b - a) for each, (a, b) in spans) / HOUR
        value = round(daemons.modelled_draw(self.name, site, mean) * (1 + excess), 3)
        self.deliver((f"usage/{site}", {"time": start, "value": value, "duration": HOUR}))


def track(fleet, row):
    workload = float(fleet.rows[row]["workload"])
    if row in (2, 7):
        fleet.sample(row, 15, "workload", round(workload * 1.2, 2))
        fleet.sample(row, 40, "workload", round(workload * 0.8, 2))
    if row == 4:
        fleet.sample(row, 20, "capacity/b", 0.3, duration=20 * MINUTE)
    if row == 9:  # The store ends on a revision.
        fleet.sample(row, 30, "capacity/a", 0, duration=30 * MINUTE)


def drain(fleet, row):
    if row == 2:
        order = {"id": "first", "site": "b", "action": "drain", "reason": "chiller down"}
        fleet.at(row, 20, ("override", order))
    if row == 4:
        fleet.at(row, 45, ("override", {"id": "second", "site": "b", "action": "clear"}))


def write_on_the_wall_clock(name, folder):
    within_a_round = {"tracked": track, "steered": track, "untracked": drain}.get(name)
    with Clocked(name, folder) as fleet:
        for row in range(10):
            fleet.round(row)
            if name != "untracked" and row >= 1:
                fleet.meter(row - 1, "a", 0.15)
            if name != "untracked" and row >= 3:
                fleet.meter(row - 3, "b", -0.08)
            if within_a_round:
                within_a_round(fleet, row)
        fleet.writer.release(len(fleet.decisions))


def dump_of(name, folder):
    is_wall = STORES[name].clock == "wall"
    (write_on_the_wall_clock if is_wall else write_on_the_event_clock)(name, folder)
    heading = f"-- Synthetic data, as commit {COMMIT} stored it."
    with closing(sqlite3.connect(folder / "fairobd.db")) as store:
        return "\n".join([heading, *store.iterdump(), ""])


def describe(name, new_folder):
    """Of an earlier release's store, only what this one shows."""
    is_own, url = STORES[name].release == RELEASE, stores.on_sqlite(name, new_folder())
    found = {}
    if is_own:
        found["report"] = daemons.figures(name, url)
        found["shown untouched"] = daemons.commands(daemons.options(name, url), new_folder())
    if STORES[name].clock == "event":
        decisions, found["shown"] = daemons.carry_on(name, url, new_folder())
        for decision in decisions:
            del decision["at"]  # It is read off the real clock.
        if is_own:
            found |= {"next decisions": decisions, "next report": daemons.figures(name, url)}
    return found


def new_replays():
    earlier = (RECORDED / release / "replays.json" for release in RELEASES if release != RELEASE)
    pinned = {case for path in earlier for case in json.loads(path.read_text())}
    return [case for case in surface.REPLAYS if case not in pinned]


def record(new_folder):
    def write(name, content):
        text = json.dumps({"commit": COMMIT} | content, indent=1, ensure_ascii=False)
        (RECORDED / RELEASE / f"{name}.json").write_text(text + "\n")

    write("surface", {name: part(new_folder()) for name, part in surface.PARTS.items()})
    write("shadow", {"shown": daemons.shadow(new_folder())})
    replays = {case: surface.replayed(case, new_folder() / "d.csv") for case in new_replays()}
    write("replays", {case: path.read_text().splitlines() for case, path in replays.items()})
    write("totals", {case: surface.totals(case) for case in surface.REPLAYS})
    for name, store in STORES.items():
        if store.release == RELEASE:
            (RECORDED / RELEASE / f"{name}.sql").write_text(dump_of(name, new_folder()))
        if found := describe(name, new_folder):
            write(name, found)


if __name__ == "__main__":
    changes = subprocess.run(["git", "diff", "--quiet", COMMIT, "service", "simulator"], cwd=ROOT)
    if changes.returncode or not Path(fairobd.__file__).is_relative_to(ROOT):
        sys.exit(f"This is not the code of release {RELEASE}. Check out its source, at {COMMIT}.")
    with TemporaryDirectory() as scratch:
        record(lambda: Path(mkdtemp(dir=scratch)))
