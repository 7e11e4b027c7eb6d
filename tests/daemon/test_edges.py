"""The daemon among the things that surround it: poolers, secrets, folders and signals."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from sqlalchemy import Engine, event

from fairobd.config.file import load_config
from fairobd.store.lease import LeaseLost
from fairobd.store.writer import Changes, StoreWriter
from tests.support.fleets import HOUR, T0, sites, write_config
from tests.support.servers import PgBouncer, ask_agent, free_port, get, until
from tests.support.stores import Stored


@pytest.mark.soak
@pytest.mark.parametrize("fault", [signal.SIGSTOP, signal.SIGKILL])
def test_a_leader_that_is_cut_off_falls_silent_as_the_standby_takes_over(rig, postgres, fault):
    pooler, agents = rig.enter_context(PgBouncer(postgres)), (free_port(), free_port())
    rig.configure(site=sites(a={"replicas_per_unit": 10}))
    ways = [
        (f"--set=store.url={way.url}", f"--set=haproxy.listen=127.0.0.1:{port}")
        for way, port in zip((pooler, postgres), agents, strict=True)
    ]
    leader = rig.daemon(*ways[0]).wait_until_ready()
    standby, peer = rig.daemon(*ways[1]), rig.peer()
    for hour in range(8):  # Enough for a driver to start preparing statements.
        peer.send_round(T0 + hour * HOUR)
        peer.decision(hour + 1)
    assert ask_agent(agents[0], "a")
    standby.wait_for_trouble("standing by")
    pooler.process.send_signal(fault)
    standby.wait_until_ready()
    assert (ask_agent(agents[0], "a"), bool(ask_agent(agents[1], "a"))) == ("", True)
    assert not {"fairobd_replicas", "fairobd_allocation"} & {s.name for s in leader.samples()}
    assert not leader.is_ready()


@pytest.mark.soak
def test_a_standby_that_loses_the_database_stops_saying_that_another_leads(rig, postgres):
    leader, _ = rig.start(store={"url": postgres.url})
    standby = rig.daemon()
    standby.wait_for_trouble("standing by")
    postgres.kill()
    leader.kill()
    standby.wait_for_trouble("store")
    assert [standby.metric(name) for name in ("standby", "ready", "broker_connected")] == [0, 0, 0]


@pytest.mark.parametrize("way", ["several hosts", "a pooler"])
def test_the_store_fences_an_old_leader_through(tmp_path, postgres, way):
    with PgBouncer(postgres) as pooler:
        several = postgres.url.replace("@", f"@127.0.0.1:{free_port()},")
        path = write_config(tmp_path, store={"url": pooler.url if way == "a pooler" else several})
        old, new = (StoreWriter(load_config(path)) for _ in range(2))
        assert (old.acquire(), new.acquire()) == (True, False)
        old.release(0)
        assert new.acquire()
        with pytest.raises(LeaseLost):
            old.commit(Changes(), 0)
        assert postgres.PASSWORD not in new.reader.database.name
        old.close()
        new.close()


def test_secrets_that_end_in_a_newline_are_read_without_it(tmp_path):
    secrets = {
        "STORE__URL": "postgresql://h/db",
        "MQTT__URL": "mqtt://u@h:1",
        "MQTT__PASSWORD": "p ",
    }
    environment = {f"FAIROBD_{key}": f"{value}\r\n" for key, value in secrets.items()}
    config = load_config(write_config(tmp_path), environment=environment)
    read = (config.store.url, config.mqtt.url, config.mqtt.password)
    assert [each.get_secret_value() for each in read] == list(secrets.values())


def test_no_statement_needs_sqlite_3_35(tmp_path, monkeypatch):
    monkeypatch.setattr("sqlite3.dbapi2.sqlite_version_info", (3, 34, 1))  # SQLAlchemy heeds it.
    statements = []

    def note(_, __, statement, *___):
        statements.append(statement)

    event.listen(Engine, "before_cursor_execute", note)
    with Stored(tmp_path) as stored:
        stored.decide(T0)
        stored.deliver(("override", {"id": "1", "site": "a", "action": "drain"}))
    event.remove(Engine, "before_cursor_execute", note)
    assert any("UPDATE owner" in each for each in statements)
    assert not [each for each in statements if "RETURNING" in each or "DROP COLUMN" in each]


_READ_AS_NOBODY = """
import os, sys
from pathlib import Path
from fairobd.config.file import load_config
from fairobd.store.reader import reading

for path in map(Path, sys.argv[1:]):  # The first makes the imports, while they can still be read.
    with reading(load_config(path)) as reader:
        print(len(list(reader.payloads())))
    if os.getuid() == 0:
        os.setuid(65534)
"""


@pytest.mark.parametrize("with_log", [False, True])
@pytest.mark.slow
def test_a_store_in_a_read_only_folder_is_read_whole(tmp_path, with_log):
    with tempfile.TemporaryDirectory() as folder, Stored(tmp_path) as stored:
        stored.decide(T0)
        if not with_log:
            stored.close()
        for file in (each for each in tmp_path.iterdir() if not each.name.endswith("-shm")):
            Path(shutil.copy(file, folder)).chmod(0o444)
        Path(folder).chmod(0o555)
        command = [sys.executable, "-c", _READ_AS_NOBODY, stored.path, f"{folder}/fleet.toml"]
        assert subprocess.check_output(command, text=True).split() == ["1", "1"]


@pytest.mark.skipif(sys.platform != "linux", reason="watches the process's signal mask")
@pytest.mark.slow
def test_a_sighup_before_the_imports_are_done_is_a_reload(rig):
    rig.configure()
    daemon = rig.daemon()
    status = Path(f"/proc/{daemon.process.pid}/status")
    until(lambda: "SigBlk:\t0000000000000001" in status.read_text())
    os.kill(daemon.process.pid, signal.SIGHUP)
    assert "reloaded" in daemon.wait_until_ready().log()


def test_a_daemon_that_needs_no_plan_never_imports_cvxpy(rig, monkeypatch):
    without = "import sys; sys.modules['cvxpy'] = None; from fairobd.__main__ import main; main()"
    monkeypatch.setattr("tests.support.rig.FAIROBD", (sys.executable, "-c", without))
    daemon, peer = rig.start(promise={"leeway": "3d"})
    peer.send_round(T0)
    assert "promise" in peer.decision(1)
    assert daemon.metric("healthy") == 1
    assert get(daemon.port, "/")[0] == 200
