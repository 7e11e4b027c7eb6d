"""Records the checked-out release: python -m tests.release.record

It overwrites `recorded/`, which would hide whatever has been broken since. So to pin a further
release, point `pins.RECORDED` at a new folder, and keep the tests of this one.
"""

import json
import shutil
import signal
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

from tests.release import daemons, stores, surface
from tests.release.daemons import NEXT, Producer
from tests.release.pins import INPUTS, RECORDED
from tests.support.rig import Daemon
from tests.support.servers import Mosquitto


def write_store(name, folder):
    config = shutil.copy(INPUTS / f"{name}.toml", folder / "fairobd.toml")
    sites = ["servers"] if name == "pool" else ["a", "b", "c"]
    with Mosquitto(folder / "mosquitto") as broker, Producer(broker.port, name) as peer:
        url = f"--set=mqtt.url=mqtt://127.0.0.1:{broker.port}"
        with Daemon(config, url) as daemon:
            daemon.wait_until_ready()
            for row in range(3):
                peer.round(row, sites)
                peer.decided(row)
            peer.override("first", "drain", reason="chiller down")
            peer.override("second", "clear")
            peer.round(3, sites, without=[peer.price])
            peer.round(4, sites)
            peer.decided(4)
            if name == "fleet":
                shutil.copy(INPUTS / "reloaded.toml", config)
                daemon.process.send_signal(signal.SIGHUP)
                daemon.wait_for(lambda: "reloaded" in daemon.log())
                sites = ["a", "b", "d"]
            peer.round(5, sites)
            peer.decided(5)
            daemon.stop()
        # Downtime. The next daemon prunes the readings, so only the history knows those rounds.
        with Daemon(config, url) as daemon:
            daemon.wait_until_ready()
            for row in range(NEXT - 3, NEXT):
                peer.round(row, sites)
                peer.decided(row)
            peer.reading(NEXT, peer.price)
            cap = peer.decided(NEXT - 1)["sites"][peer.site]["allocation"] * 0.8
            peer.override("third", "cap", value=round(cap, 2), expires="2199-01-01T00:00:00Z")
            daemon.stop()
    with closing(sqlite3.connect(folder / "fairobd.db")) as store:
        return "\n".join(store.iterdump())


def record(commit, new_folder):
    def write(name, content):
        text = json.dumps({"commit": commit} | content, indent=1, ensure_ascii=False)
        (RECORDED / f"{name}.json").write_text(text + "\n")

    write("surface", {name: describe(new_folder()) for name, describe in surface.PARTS.items()})
    write("shadow", {"shown": daemons.shadow(new_folder())})
    replays = {case: surface.replayed(case, new_folder() / "d.csv") for case in surface.REPLAYS}
    write("replays", {case: path.read_text().splitlines() for case, path in replays.items()})
    for name in stores.STORES:
        heading = f"-- Synthetic data, as the daemon of commit {commit} stored it."
        (RECORDED / f"{name}.sql").write_text(f"{heading}\n{write_store(name, new_folder())}\n")
        url = stores.on_sqlite(name, folder := new_folder())
        decisions, shown = daemons.carry_on(name, url, folder)
        write(name, {"shown": shown, "next decisions": decisions})


if __name__ == "__main__":
    head = subprocess.check_output(["git", "rev-parse", "--short", "HEAD"], text=True).strip()
    with TemporaryDirectory() as scratch:
        record(head, lambda: Path(mkdtemp(dir=scratch)))
