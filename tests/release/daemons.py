"""Runs real daemons, and describes what they decide and show."""

import json
import socket
import tomllib
from contextlib import closing, contextmanager
from datetime import datetime
from http.client import HTTPConnection

from prometheus_client.parser import text_string_to_metric_families

from tests.release.pins import INPUTS, columns, shape
from tests.release.stores import STORES, payloads
from tests.release.surface import rows_of, trace_of
from tests.support.cli import run
from tests.support.rig import Daemon, Peer
from tests.support.servers import Mosquitto, free_port, get, until

# The first round that the recorded stores have not decided, as a row of the trace.
NEXT = 14
# The site that gets overrides, and whose price goes missing.
SITE = dict.fromkeys(STORES, "b") | {"pool": "servers"}
# For each store with meters, how far above the model they read.
EXCESS = {
    "metered": {"a": 0.2, "b": -0.1, "c": 0.05},
    "origins": {"a": 0.06, "b": -0.04, "c": 0.03},
    "promised": {"a": 0.06, "b": -0.04, "c": 0.03},
    "charged": {"a": 0.05, "b": -0.02, "c": 0.08},
    "combined": {"a": 0.06, "b": -0.04, "c": 0.03},
}


def configuration(name):
    return tomllib.loads((INPUTS / f"{STORES[name].config}.toml").read_text())


def modelled_draw(name, site, allocation):
    """In MW, since a unit is a megawatt in each fleet that has meters."""
    (table,) = [each for each in configuration(name)["site"] if each["name"] == site]
    return table["idle_mw"] + table["pue"] * allocation


class Producer(Peer):
    """Sends one step at a time and waits for its decision, so that no run differs from another."""

    def __init__(self, port, fleet, stored=()):
        super().__init__(port, fleet)
        self.fleet, self.stored = fleet, list(stored)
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

    def meter(self, row, site, error=0, minutes=(0, 60)):
        """A reading for a round that has been decided or passed over, or for a part of it."""
        start, (first, last) = self.rows[row]["time"], minutes
        known = self.stored + self.messages("out/decision")
        stood = [each for each in known if each["time"] <= start][-1]["sites"][site]["allocation"]
        value = modelled_draw(self.fleet, site, stood) * (1 + EXCESS[self.fleet][site] + error)
        time = datetime.fromisoformat(start).timestamp() + 60 * first
        self.send(f"usage/{site}", {"time": time, "value": value, "duration": 60 * (last - first)})

    def capacity(self, row, site, value):
        reading = {"time": self.rows[row]["time"], "value": value, "duration": 3600}
        self.send(f"capacity/{site}", reading)

    def decided(self, row):
        until(lambda: self.latest("out/decision").get("time", "") >= self.rows[row]["time"])
        return self.latest("out/decision")

    def override(self, name, action, **more):
        before = self.latest("out/decision")["sequence"]
        self.send("override", {"id": name, "site": self.site, "action": action} | more)
        self.decision(before + 1)


def options(name, url):
    return "--config", INPUTS / f"{STORES[name].config}.toml", f"--set=store.url={url}"


@contextmanager
def serving(name, url, broker, folder, *more):
    _, config, store = options(name, url)
    address = f"--set=mqtt.url=mqtt://127.0.0.1:{broker.port}"
    with Daemon(config, store, address, *more, folder=folder) as daemon:
        yield daemon.wait_until_ready()


def start_and_stop(name, url, folder):
    """For a store on the wall clock, whose rounds are long past. Returns the exit code."""
    with Mosquitto(folder / "mosquitto") as broker, serving(name, url, broker, folder) as daemon:
        return daemon.stop()


def carry_on(name, url, folder):
    """Start a daemon on a recorded store. Returns its new decisions, and all that it showed."""
    stored, send_more = (
        map(json.loads, payloads(name)),
        _meter_more if name in EXCESS else _send_more,
    )
    with Mosquitto(folder / "mosquitto") as broker, Producer(broker.port, name, stored) as peer:
        agent = free_port()
        with serving(
            name, url, broker, folder, f"--set=haproxy.listen=127.0.0.1:{agent}"
        ) as daemon:
            last = peer.decided(NEXT - 1)
            send_more(peer, list(last["sites"]))
            shown = _shown(daemon, broker, peer, "out")
            shown["haproxy"] = {server: _ask(agent, server) for server in _servers(last)}
            shown["healthy while it runs"] = _is_healthy(options(name, url))
            shown["exit code after SIGTERM"] = daemon.stop()
        shown["topics"] = _topics(peer, "out")
    heard = {each["sequence"]: each for each in peer.messages("out/decision")}
    decisions = [each for sequence, each in heard.items() if sequence > last["sequence"]]
    return decisions, shown | commands(options(name, url), folder)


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


def _meter_more(peer, sites):
    """Rates come on time, and meter readings only for rounds that have been decided."""
    # The next round settles what was waiting in the store, and nothing else.
    peer.round(NEXT, sites)
    peer.decided(NEXT)
    peer.override("lifted", "clear")
    # For stored rounds: a repeat, a correction, the rest of a partial one, and one in downtime.
    peer.meter(0, "a")
    peer.meter(1, "b", error=0.03)
    peer.meter(4, "a", minutes=(30, 60))
    peer.meter(8, "b")
    for row in range(NEXT + 1, NEXT + 4):
        for site in sites:
            peer.meter(row - 1, site)
        if row == NEXT + 3:
            peer.capacity(row, "c", 0.5)
        peer.round(row, sites)
        peer.decided(row)
    peer.override("capped", "cap", value=0.6, reason="heat", expires="2199-01-01T00:00:00Z")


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


def _servers(decision):
    """What HAProxy may ask about. With a leading +, it is a spare."""
    backends = ["", *(f"{origin}/" for origin in decision.get("origins", ()))]
    names = [backend + site for backend in backends for site in [*decision["sites"], "unknown"]]
    return [*names, *(f"+{name}" for name in names), "unknown/a"]


def _ask(port, server):
    with socket.create_connection(("127.0.0.1", port), 10) as agent, agent.makefile("rb") as reply:
        agent.sendall(f"{server}\n".encode())
        return reply.read().decode()


def _is_healthy(options):
    healthy = json.loads(run("status", "--json", *options).stdout)["healthy"]
    run("status", "--check", *options, expect=0 if healthy else 1)
    return healthy


def report(options):
    return json.loads(run("report", "--json", *options).stdout, parse_int=float)


def figures(name, url):
    """Those of the report that must stay as they are. Of the others, only the shape must."""
    keys = ["from", "to", "rounds", "energy_mwh", "hours"]
    # Release 0.2.0 gets the bill and the burden of these two wrong.
    keys += [] if name in ("shadowing", "untracked") else ["bill", "burden"]
    if STORES[name].release == "0.3.0":
        keys += ["demand", "baseline", "saving", "evidence", "demand_charges", "promise"]
    whole = report(options(name, url))
    return {key: whole[key] for key in keys}


def commands(options, folder):
    history = run("history", "--json", *options).stdout.splitlines()
    run("history", "--trace", folder / "history.csv", *options)
    status = json.loads(run("status", "--json", *options).stdout, parse_int=float)
    return {
        "healthy without a daemon": _is_healthy(options),
        "status --json": shape(status),
        "report --json": shape(report(options)),
        "explain --json": shape(json.loads(run("explain", "--json", *options).stdout)),
        "history --json": sorted(set().union(*(shape(json.loads(line)) for line in history))),
        "history --trace": columns((folder / "history.csv").read_text()),
    }
