import http.client
import threading
from collections import Counter
from contextlib import ExitStack, closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from fairobd.adapters.haproxy import weight
from fairobd.views.vitals import Vitals
from tests.support.fleets import HOUR, ROOT, T0
from tests.support.servers import Server, accepts, free_port, get, program, until
from tests.support.stores import Stored

NAMES = {"arizona": "a", "iowa": "b", "virginia": "c"}


@contextmanager
def site_server(name):
    class Answer(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_GET(self):
            self.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\n" + name.encode())

    with ThreadingHTTPServer(("127.0.0.1", 0), Answer) as server:
        server.handle_error = lambda *_: None  # A health check hangs up without a word.
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server.server_port
        server.shutdown()


class HAProxy(Server):
    def __init__(self, folder, agent_port, site_ports):
        super().__init__(folder)
        self._stats = free_port()
        text = (ROOT / "deploy/haproxy/haproxy.cfg").read_text()
        text = text.replace(":8080", f":{self.port}").replace("port 9465", f"port {agent_port}")
        for index, (shipped, name) in enumerate(NAMES.items()):
            text = text.replace(f"192.0.2.{index + 1}:80", f"127.0.0.1:{site_ports[index]}")
            text = text.replace(shipped, name)
        stats = f"listen stats\n bind 127.0.0.1:{self._stats}\n stats uri /\n"
        (folder / "haproxy.cfg").write_text(text + stats)

    def start(self):
        self.launch(program("haproxy", "haproxy"), "-db", "-f", self.folder / "haproxy.cfg")
        self.wait_for(lambda: accepts(self.port))

    def servers(self, field):
        header, *rows = (line.split(",") for line in get(self._stats, "/;csv")[1].splitlines())
        return [row[header.index(field)] for row in rows if row[0] == "sites" and row[1] in "abc"]

    def follows(self, shares):
        weights = list(map(int, self.servers("weight")))
        return [each / sum(weights) for each in weights] == pytest.approx(shares, abs=0.01)

    def split(self, requests):
        answers = Counter()
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=10)) as connection:
            for _ in range(requests):
                connection.request("GET", "/")
                answers[connection.getresponse().read().decode()] += 1
        return [answers[name] / requests for name in "abc"]


def test_haproxy_splits_requests_as_decided_and_keeps_that_when_the_daemon_dies(rig):
    agent = free_port()
    daemon, peer = rig.start(haproxy={"listen": f"127.0.0.1:{agent}"}, policy={"kind": "dmd"})
    with ExitStack() as stack:
        ports = [stack.enter_context(site_server(name)) for name in "abc"]
        proxy = stack.enter_context(HAProxy(rig.folder / "haproxy", agent, ports))
        for hour, prices in enumerate([(60, 70, 62), (500, 70, 60)]):
            peer.send_round(T0 + hour * HOUR, 1.5, prices, (0, 0, 0))
            shares = [site["share"] for site in peer.decision(hour + 1)["sites"].values()]
            assert max(shares) - min(shares) > 0.2
            until(lambda: proxy.follows(shares))  # noqa: B023
            assert proxy.split(3000) == pytest.approx(shares, abs=0.02)
        daemon.kill()
        until(lambda: all("L4CON" in status for status in proxy.servers("agent_status")))
        assert proxy.split(500) == pytest.approx(shares, abs=0.02)


def test_with_a_lead_the_traffic_waits_for_the_round_to_start(tmp_path):
    with Stored(tmp_path, now=T0 - 300, inputs={"clock": "wall", "lead": "10m"}) as stored:
        stored.decide(T0)
        vitals = Vitals(stored.config, last=stored.writer.reader.record_at(None))
    assert [weight(vitals, "b", now) for now in (T0 - 1, T0)] == [None, 100]
    assert weight(vitals, "unknown", T0) is None
