"""Runs real daemons, and describes what they decide and show."""

import json
import socket
from contextlib import closing
from http.client import HTTPConnection

from prometheus_client.parser import text_string_to_metric_families

from tests.release.pins import INPUTS, columns, shape
from tests.release.stores import STORES
from tests.release.surface import rows_of, trace_of
from tests.support.cli import run
from tests.support.rig import Daemon, Peer
from tests.support.servers import Mosquitto, free_port, get, until

# The first round that the recorded stores have not decided, as a row of the trace.
NEXT = 14
# The site that gets overrides, and whose price goes missing.
SITE = {"fleet": "b", "planner": "b", "pool": "servers"}


class Producer(Peer):
    """Sends one step at a time and waits for its decision, so that no run differs from another."""

    def __init__(self, port, fleet):
        super().__init__(port, fleet)
        self.rows, self.site = rows_of(trace_of(fleet)), SITE[fleet]
        self.price = f"price/{self.site}"

    def reading(self, row, series):
        time, value = self.rows[row]["time"], float(self.rows[row][series.replace("/", ":")])
        if series != self.price:
            return self.send(series, {"time": time, "value": value})
        more = {"unit": "c/kWh", "duration": 3600, "issued": self.rows[0]["time"]}
        return self.send(series, [{"time": time, "value": value / 10} | more])

    def round(self, row, sites, without=()):
        for column in list(self.rows[row])[1:]:  # The workload or the demand comes last.
            signal, _, name = column.partition(":")
            wanted = signal in ("workload", "demand") or name in sites
            if wanted and (series := column.replace(":", "/")) not in without:
                self.reading(row, series)

    def decided(self, row):
        until(lambda: self.latest("out/decision").get("time", "") >= self.rows[row]["time"])
        return self.latest("out/decision")

    def override(self, name, action, **more):
        before = self.latest("out/decision")["sequence"]
        self.send("override", {"id": name, "site": self.site, "action": action} | more)
        self.decision(before + 1)


def options(name, url):
    return "--config", INPUTS / f"{STORES[name]}.toml", f"--set=store.url={url}"


def carry_on(name, url, folder):
    """Start a daemon on a recorded store. Returns its new decisions, and all that it showed."""
    _, config, store = options(name, url)
    with Mosquitto(folder / "mosquitto") as broker, Producer(broker.port, name) as peer:
        agent = free_port()
        addresses = [
            f"mqtt.url=mqtt://127.0.0.1:{broker.port}",
            f"haproxy.listen=127.0.0.1:{agent}",
        ]
        with Daemon(config, store, *(f"--set={a}" for a in addresses), folder=folder) as daemon:
            daemon.wait_until_ready()
            last = peer.decided(NEXT - 1)
            _send_more(peer, sites := list(last["sites"]))
            shown = _shown(daemon, broker, peer, "out")
            shown["haproxy"] = {site: _ask(agent, site) for site in [*sites, "unknown"]}
            shown["exit code after SIGTERM"] = daemon.stop()
        shown["topics"] = _topics(peer, "out")
    heard = {each["sequence"]: each for each in peer.messages("out/decision")}
    decisions = [each for sequence, each in heard.items() if sequence > last["sequence"]]
    return decisions, shown | _commands(options(name, url), folder)


def _send_more(peer, sites):
    # The store has seen this id, so it must not act again.
    peer.send("override", {"id": "first", "site": peer.site, "action": "drain"})
    if (other := sites[0]) != peer.site:  # The stored round is revised.
        peer.override("pinned", "pin", value=0.5, site=other)
        peer.override("drained", "drain", site=other)
        peer.override("cleared", "clear", site=other)
    # The next round finds its price, and a cap, in the store.
    peer.round(NEXT, sites, without=[peer.price])
    peer.decided(NEXT)
    peer.override("lifted", "clear")
    # The last price stands in until it is too old, and then the stored history does.
    for row in range(NEXT + 1, NEXT + 4):
        peer.round(row, sites, without=[peer.price])
        peer.decided(row - 1)
    peer.round(NEXT + 4, sites)
    peer.decided(NEXT + 4)
    peer.override("capped", "cap", value=0.1, reason="heat", expires="2199-01-01T00:00:00Z")


def shadow(folder):
    """It starts before its broker, and ends by being killed."""
    broker = Mosquitto(folder / "mosquitto")
    settings = [f"mqtt.url=mqtt://127.0.0.1:{broker.port}", f"store.url=sqlite:///{folder}/s.db"]
    with Daemon(INPUTS / "shadow.toml", *(f"--set={s}" for s in settings), folder=folder) as daemon:
        daemon.wait_for(lambda: get(daemon.port, "/readyz")[0])
        alone = {path: get(daemon.port, path)[0] for path in ("/healthz", "/readyz")}
        with broker, Peer(broker.port, "trial") as peer:
            daemon.wait_until_ready()
            peer.messages("shadow/plan", at_least=1)
            shown = _shown(daemon, broker, peer, "shadow")
            daemon.kill()
            return shown | {"topics": _topics(peer, "shadow"), "routes without a broker": alone}


def _shown(daemon, broker, peer, branch):
    delivery = {}

    def note(_, __, message):
        how = f"QoS {message.qos}, {'retained' if message.retain else 'not retained'}"
        delivery.setdefault(message.topic, how)

    # A refusal is published after all that came before it, so the broker then holds the rest.
    peer.send("workload", {"time": 0, "value": 1, "no such field": 1})
    peer.messages(f"{branch}/rejected", at_least=1)
    fleet = peer.root.split("/")[1]
    with Peer(broker.port, fleet, lambda client: setattr(client, "on_message", note)):
        peer.send("price/nowhere", {"time": 0, "value": 1})
        until(lambda: f"{peer.root}{branch}/rejected" in delivery)
    clients = [
        line.split(" as ")[1].split()[0] for line in broker.log().splitlines() if " as " in line
    ]
    return {
        "client id": [client for client in clients if client.startswith("fairobd/")][:1],
        "delivery": dict(sorted(delivery.items())),
        "routes": {p: _route(daemon.port, p) for p in ("/", "/metrics", "/healthz", "/readyz")},
        "metrics": _metrics(get(daemon.port, "/metrics")[1]),
    }


def _topics(peer, branch):
    until(lambda: peer.latest(f"{branch}/status")["state"] == "offline")
    fields = {topic: set().union(*map(shape, peer.messages(topic))) for topic in sorted(peer.heard)}
    if branch == "shadow":  # Whether it was heard waiting for its feeds is a matter of timing.
        fields["shadow/status"].discard("waiting_for[]: string")
    states = sorted({status["state"] for status in peer.messages(f"{branch}/status")})
    return {topic: sorted(lines) for topic, lines in fields.items()} | {"states": states}


def _route(port, path):
    with closing(HTTPConnection("127.0.0.1", port, timeout=10)) as connection:
        connection.request("GET", path)
        reply = connection.getresponse()
        return f"{reply.status} {reply.headers.get_content_type()}"


def _metrics(text):
    return sorted(
        f"{sample.name}{{{','.join(map('='.join, sorted(sample.labels.items())))}}} {family.type}"
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    )


def _ask(port, site):
    with socket.create_connection(("127.0.0.1", port), 10) as agent, agent.makefile("rb") as reply:
        agent.sendall(f"{site}\n".encode())
        return reply.read().decode()


def _commands(options, folder):
    history = run("history", "--json", *options).stdout.splitlines()
    run("history", "--trace", folder / "history.csv", *options)
    status = json.loads(run("status", "--json", *options).stdout, parse_int=float)
    return {
        "status --json": shape(status),
        "explain --json": shape(json.loads(run("explain", "--json", *options).stdout)),
        "history --json": sorted(set().union(*(shape(json.loads(line)) for line in history))),
        "history --trace": columns((folder / "history.csv").read_text()),
    }
