"""Real servers on loopback, each started and stopped by the test that needs it."""

import atexit
import getpass
import itertools
import json
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import urllib.error
import urllib.parse
import urllib.request
from contextlib import suppress
from functools import cache
from pathlib import Path

import pytest

# Below the range that the kernel hands to clients, and apart for each parallel worker.
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
_PORTS = itertools.cycle(range(20_000 + 1500 * (_WORKER % 8), 21_500 + 1500 * (_WORKER % 8)))
AS_POSTGRES = {"user": "postgres", "cwd": "/"} if os.getuid() == 0 else {}
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def program(name, package):
    folders = ["/usr/sbin", *map(str, Path("/usr/lib/postgresql").glob("*/bin"))]
    found = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], *folders]))
    if not found:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"needs {name}: sudo apt-get install {package}")
    return found


def free_port():
    for port in _PORTS:
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise AssertionError


def until(condition, seconds=30, explain=lambda: ""):
    began = time.monotonic()
    while not (result := condition()):
        waited = time.monotonic() - began
        assert waited < seconds, f"still false after {seconds} s. {explain()}"
        time.sleep(min(0.01 + waited / 25, 0.1))  # Asking takes processor time from the server.
    return result


def accepts(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def get(port, path):
    """The status and the body, or (0, "") where nothing answers."""
    try:
        with _DIRECT.open(f"http://127.0.0.1:{port}{path}", timeout=10) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return 0, ""


class Server:
    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        self.folder, self.port, self.process = folder, free_port(), None
        self._log = folder / f"{self.port}.log"

    def launch(self, *command, **options):
        with self._log.open("ab") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log, **options)

    def wait_for(self, condition):
        """A start may take half a minute on a busy machine."""
        until(lambda: self.process.poll() is not None or condition(), 90, self.log)
        assert self.process.poll() is None, self.log()

    def log(self):
        return self._log.read_text()

    def stop(self):
        self.process.terminate()
        return self.process.wait(30)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.kill()


class Mosquitto(Server):
    def __init__(self, folder, settings="allow_anonymous true"):
        super().__init__(folder)
        self.settings = settings

    def start(self):
        path = self.folder / "mosquitto.conf"
        path.write_text(
            f"user {getpass.getuser()}\nset_tcp_nodelay true\n"
            f"listener {self.port} 127.0.0.1\n{self.settings}\n"
        )
        self.launch(program("mosquitto", "mosquitto"), "-c", path)
        self.wait_for(lambda: accepts(self.port))


def _folder_for_postgres():
    """Not under pytest's folder, which the server's own user could not enter."""
    folder = Path(tempfile.mkdtemp(prefix="fairobd-postgres-"))
    if AS_POSTGRES:
        shutil.chown(folder, "postgres")
    return folder


@cache
def _empty_cluster():
    """Each server starts from a copy, which takes a fraction of the time that initdb does."""
    initdb, folder = program("initdb", "postgresql"), _folder_for_postgres()
    atexit.register(shutil.rmtree, folder)
    (folder / "password").write_text(Postgres.PASSWORD)
    options = ["--no-sync", "-A", "scram-sha-256", "--pwfile", folder / "password"]
    command = [initdb, "-D", folder / "data", "-U", "fairobd", "-E", "UTF8", "--no-locale"]
    subprocess.run([*command, *options], check=True, capture_output=True, **AS_POSTGRES)
    return folder / "data"


class Postgres(Server):
    def __init__(self):
        super().__init__(_folder_for_postgres())
        self.url = f"postgresql://fairobd:{self.PASSWORD}@127.0.0.1:{self.port}/postgres"

    PASSWORD = "pg-hunter2"

    def start(self):
        data = self.folder / "data"
        if not data.exists():
            subprocess.run(["cp", "-Rp", _empty_cluster(), data], check=True)
        self.launch(
            program("postgres", "postgresql"), "-D", data, "-h", "127.0.0.1", "-p", str(self.port),
            "-k", "", **AS_POSTGRES,
        )  # fmt: skip
        ready = [program("pg_isready", "postgresql"), "-q", "-h", "127.0.0.1", "-p", str(self.port)]
        self.wait_for(lambda: subprocess.run(ready, check=False).returncode == 0)

    def kill(self):
        if self.process:
            self.process.send_signal(signal.SIGQUIT)  # A crash that takes its children along.
            self.process.wait()

    def __exit__(self, *_):
        self.kill()
        shutil.rmtree(self.folder)


class PgBouncer(Server):
    """In its strictest mode, where each transaction may get another session."""

    def __init__(self, postgres):
        super().__init__(postgres.folder)
        self._postgres = postgres
        self.url = postgres.url.replace(f":{postgres.port}/", f":{self.port}/")

    def start(self):
        (self.folder / "users").write_text(f'"fairobd" "{Postgres.PASSWORD}"\n')
        (self.folder / "pool.ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={self._postgres.port}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {self.port}\nunix_socket_dir =\n"
            f"pool_mode = transaction\nserver_round_robin = 1\nauth_file = {self.folder}/users\n"
        )
        self.launch(program("pgbouncer", "pgbouncer"), self.folder / "pool.ini", **AS_POSTGRES)
        self.wait_for(lambda: accepts(self.port))


class Nats(Server):
    def start(self):
        (self.folder / "nats.conf").write_text(
            f'server_name: test\nlisten: "127.0.0.1:{free_port()}"\n'
            f'jetstream {{store_dir: "{self.folder}"}}\nmqtt {{listen: "127.0.0.1:{self.port}"}}\n'
        )
        self.launch(program("nats-server", "nats-server"), "-c", self.folder / "nats.conf")
        self.wait_for(lambda: "Server is ready" in self.log())


class RabbitMq(Server):
    def start(self):
        program("rabbitmq-server", "rabbitmq-server")  # That wrapper would change the user.
        (self.folder / "plugins").write_text("[rabbitmq_mqtt].")
        (self.folder / "rabbitmq.conf").write_text(
            f"listeners.tcp = none\nmqtt.listeners.tcp.1 = 127.0.0.1:{self.port}\n"
            "distribution.listener.interface = 127.0.0.1\n"
        )
        files = {"CONFIG_FILE": "rabbitmq.conf", "ENABLED_PLUGINS_FILE": "plugins"}
        files |= {"MNESIA_BASE": "data", "LOG_BASE": "log"}
        environment = os.environ | {f"RABBITMQ_{k}": str(self.folder / v) for k, v in files.items()}
        environment |= {
            "HOME": str(self.folder),
            "RABBITMQ_NODENAME": "test@localhost",
            "RABBITMQ_DIST_PORT": str(free_port()),
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "ERL_EPMD_PORT": str(free_port()),
        }
        # Erlang's name server starts first, or it would detach and outlive the test.
        both = "epmd & until epmd -names; do :; done; /usr/lib/rabbitmq/bin/rabbitmq-server"
        self.launch("sh", "-c", both, env=environment, start_new_session=True)
        until(lambda: "completed with" in self.log(), 120, self.log)

    def kill(self):
        os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()


class Prometheus(Server):
    def __init__(self, folder, config):
        super().__init__(folder)
        self._config = config

    def start(self):
        (self.folder / "prometheus.yml").write_text(self._config)
        self.launch(
            program("prometheus", "prometheus"),
            f"--config.file={self.folder}/prometheus.yml",
            f"--storage.tsdb.path={self.folder}/data",
            f"--web.listen-address=127.0.0.1:{self.port}",
        )
        self.wait_for(lambda: get(self.port, "/-/ready")[0] == 200)

    def query(self, expression):
        status, body = get(self.port, f"/api/v1/query?query={urllib.parse.quote(expression)}")
        assert status == 200, body
        return json.loads(body)["data"]["result"]


def ask_agent(port, name):
    """What the daemon tells HAProxy about a server."""
    with socket.create_connection(("127.0.0.1", port), 10) as connection:
        connection.sendall(name.encode() + b"\n")
        return connection.makefile().readline().strip()
