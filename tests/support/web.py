"""A loopback server that answers as a test tells it to, and one that acts like WattTime's API."""

import base64
import json
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from fairobd.times import format_time, parse_time

PASSWORD = "feed-hunter2"


@contextmanager
def serving(answer, tls=None):
    """`answer(path, query, headers)` gives a status, a body and any headers; None hangs.

    What was posted is among the headers, as Body.
    """
    closing = threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.headers["Body"] = self.rfile.read(int(self.headers["Content-Length"])).decode()
            self.do_GET()

        def do_GET(self):
            url = urlsplit(self.path)
            reply = answer(url.path, dict(parse_qsl(url.query)), self.headers)
            if reply is None:
                closing.wait()
                return
            status, body, *headers = reply
            self.send_response(status)
            for header in headers:
                self.send_header(*header)
            with suppress(OSError):
                self.end_headers()
                self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http{'s' * bool(tls)}://127.0.0.1:{server.server_port}"
        finally:
            closing.set()
            server.shutdown()


class WattTimeApi:
    def __init__(self):
        self.logins, self.token, self.has_history, self.refusal = 0, None, True, 403

    def __call__(self, path, query, headers):
        if path == "/login":
            if (
                headers["Authorization"]
                != "Basic " + base64.b64encode(f"me:{PASSWORD}".encode()).decode()
            ):
                return 403, b"Forbidden"
            self.logins += 1
            self.token = f"token-{self.logins}"
            return 200, {"token": self.token}
        if headers["Authorization"] != f"Bearer {self.token}":
            return 401, {"error": "Jwt is expired"}
        now = int(time.time()) // 300 * 300
        if path == "/v3/forecast":
            value, times = 30.0, range(now, now + 86_400, 300)
        elif self.has_history:
            value, times = 20.0, range(int(parse_time(query["start"])) // 300 * 300, now, 300)
        else:
            return self.refusal, {"error": "not in your plan"}
        units = "lbs_co2_per_mwh" if query["signal_type"] == "co2_moer" else "$/MWh"
        meta = {"data_point_period_seconds": 300, "region": query["region"], "units": units}
        return 200, {
            "data": [{"point_time": format_time(t), "value": value} for t in times],
            "meta": meta,
        }
