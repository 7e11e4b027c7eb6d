"""A daemon as a process, and a client that feeds it and listens to it."""

import json
import subprocess
import sys
import threading
from collections import defaultdict
from contextlib import ExitStack

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from prometheus_client.parser import text_string_to_metric_families

from tests.support import fleets
from tests.support.servers import Server, get, until

FAIROBD = (sys.executable, "-m", "fairobd")


def fairobd(*arguments, expect=0, **options):
    done = subprocess.run(
        [*FAIROBD, *map(str, arguments)], capture_output=True, text=True, timeout=240, **options
    )
    assert done.returncode == expect, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


class Daemon(Server):
    def __init__(self, config, *options, folder=None):
        super().__init__(folder or config.parent)
        self._command = [*FAIROBD, "serve", "--config", config, *options]

    def start(self, **options):
        self.launch(*self._command, "--set", f"http.listen=127.0.0.1:{self.port}", **options)

    def wait_until_ready(self):
        self.wait_for(self.is_ready)
        return self

    def is_ready(self):
        return get(self.port, "/readyz")[0] == 200

    def wait_for_trouble(self, words):
        self.wait_for(lambda: words in get(self.port, "/readyz")[1])
        assert not self.is_ready()

    def samples(self):
        families = text_string_to_metric_families(get(self.port, "/metrics")[1])
        return [sample for family in families for sample in family.samples]

    def metric(self, name, **labels):
        """None while there is no such series, so that a test can wait for one to appear."""
        values = [
            sample.value
            for sample in self.samples()
            if sample.name == f"fairobd_{name}" and labels.items() <= sample.labels.items()
        ]
        (value,) = values or [None]
        return value


class Peer:
    """Stands for the producers and the consumers. It reconnects by itself."""

    def __init__(self, port, fleet="test", prepare=lambda client: None, lasting=False):
        self.root = f"fairobd/{fleet}/"
        self.heard = defaultdict(list)
        subscribed = threading.Event()
        self.client = client = Client(
            CallbackAPIVersion.VERSION2, "peer" if lasting else "", clean_session=not lasting
        )
        wanted = [(self.root + "out/#", 1), (self.root + "shadow/#", 1)]
        client.on_connect = lambda *_: client.subscribe(wanted)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _, __, message: self.heard[
            message.topic.removeprefix(self.root)
        ].append(message.payload)
        client.reconnect_delay_set(0.05, 0.2)
        prepare(client)
        client.connect("127.0.0.1", port)
        client.loop_start()
        assert subscribed.wait(20)

    def send(self, name, payload, retain=False):
        body = payload if isinstance(payload, bytes | str) else json.dumps(payload)
        return self.client.publish(f"{self.root}in/{name}", body, 1, retain)

    def send_round(self, time, *values, **named):
        for name, value in fleets.round_values(*values, **named).items():
            sent = self.send(name, {"time": time, "value": value})
        return sent

    def messages(self, topic, at_least=0):
        until(lambda: len(self.heard[topic]) >= at_least, explain=lambda: self.heard[topic][-3:])
        return [json.loads(payload) for payload in list(self.heard[topic])]

    def latest(self, topic):
        return json.loads(self.heard[topic][-1]) if self.heard[topic] else {}

    def decision(self, sequence, topic="out/decision"):
        until(lambda: self.latest(topic).get("sequence", 0) >= sequence, 60)
        return next(d for d in reversed(self.messages(topic)) if d["sequence"] == sequence)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()


class Rig(ExitStack):
    def __init__(self, folder, broker):
        super().__init__()
        self.folder, self.broker = folder, broker
        self.url = f"mqtt://127.0.0.1:{broker.port}"
        self.config = folder / "fleet.toml"

    def configure(self, **sections):
        sections["mqtt"] = {"url": self.url} | sections.get("mqtt", {})
        fleets.write_config(self.folder, **sections)

    def daemon(self, *options):
        return self.enter_context(Daemon(self.config, *options))

    def peer(self, **options):
        return self.enter_context(Peer(self.broker.port, **options))

    def start(self, **sections):
        self.configure(**sections)
        return self.daemon().wait_until_ready(), self.peer()

    def run(self, command, *arguments, **options):
        return fairobd(command, *arguments, "--config", self.config, **options)

    def history(self):
        return [json.loads(line) for line in self.run("history", "--json").stdout.splitlines()]
