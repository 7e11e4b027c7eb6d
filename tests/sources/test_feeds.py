import asyncio
import base64
import gzip
import json
import time
from contextlib import suppress
from email.utils import formatdate
from itertools import pairwise
from unittest.mock import patch

import pytest

from fairobd.core.arrays import vector
from fairobd.inputs.tariffs.tariff import Tariff
from fairobd.sources.feeds.fetching import MOST_REPLY_BYTES, FeedError
from fairobd.sources.feeds.poller import Poller
from fairobd.times import format_time, parse_time
from tests.support.cli import refusal, run
from tests.support.fleets import HOUR, T0, config, round_values, write_config
from tests.support.servers import Prometheus, get, until
from tests.support.stores import Stored
from tests.support.web import PASSWORD, WattTimeApi, serving

WATTTIME = {
    "kind": "watttime",
    "series": "health/a",
    "region": "R",
    "username": "me",
    "password": PASSWORD,
}
JSON = {"kind": "json", "series": "price/a", "times": "data[*].at", "values": "$.data.*.price"}
TARIFF = {
    "kind": "tariff", "series": "price/a", "value": 5, "unit": "c/kWh",
    "timezone": "America/Chicago",
    "periods": [
        {"days": "mon-fri", "start": "08:30", "end": "20:00", "months": [1, 7], "value": 9},
        {"days": "sun", "start": "22:00", "end": "06:00", "value": -1},
    ],
}  # fmt: skip


def poller(feed, **more):
    fleet = config(feed=[feed | more], inputs={"carbon_price": 100})
    return Poller(fleet.feed[0], fleet.model)


def fetched(polled):
    return asyncio.run(polled.fetch())


def test_watttime_gives_history_and_forecast_and_renews_an_expired_token():
    with serving(api := WattTimeApi()) as url:
        polled = poller(WATTTIME, url=url)
        first, second = fetched(polled), fetched(polled)
        assert api.logins == 1
        api.token, api.has_history = "expired", False
        third = fetched(polled)
        assert api.logins == 2
        carbon = fetched(poller(WATTTIME, url=url, signal="co2_moer"))
        with pytest.raises(FeedError, match="HTTP 403"):
            fetched(poller(WATTTIME, url=url, password="wrong"))
    assert {(r.value, r.duration) for r in first} == {(20, 300), (30, 300)}
    assert len(first) > 2000 > len(second) > len(third) == 288
    assert carbon[0].value == pytest.approx(30 * 0.45359237 * 0.1)


def test_json_paths_find_times_and_values_in_their_usual_forms():
    asked = []

    def answer(path, query, headers):
        asked.append((query["day"], headers["X-Key"], headers["Authorization"]))
        rows = [(format_time(T0), "6.5"), (T0 + HOUR, None), ((T0 + 2 * HOUR) * 1000, -1)]
        return 200, {"data": [{"at": at, "price": price} for at, price in rows], "now": {"p": 3}}

    with serving(answer) as url:
        options = {"url": url + "/?day={today}", "headers": {"X-Key": "k"}, "password": "t"}
        listed = fetched(poller(JSON, unit="c/kWh", duration="1h", scale=2, **options))
        (sampled,) = fetched(
            poller({"kind": "json", "series": "workload", "values": "now.p"}, **options)
        )
    assert [each[:3] for each in listed] == [(T0, 130, HOUR), (T0 + 2 * HOUR, -20, HOUR)]
    assert sampled.value == 3
    assert asked[1] == (format_time(sampled.time)[:10], "k", "Bearer t")


BOMB = gzip.compress(b" " * (MOST_REPLY_BYTES + 1))


@pytest.mark.parametrize("feed", [WATTTIME, JSON], ids=lambda feed: feed["kind"])
@pytest.mark.parametrize(
    ("reply", "words"),
    [
        ((429, b"slow down"), "HTTP 429"),
        ((503, b"<html>"), "HTTP 503"),
        ((302, b"", ("Location", "/elsewhere")), "HTTP 302"),
        (None, "no reply within"),
        ((200, b""), "empty"),
        ((200, b"<html>"), "not JSON"),
        ((200, {"data": [], "meta": {"units": "", "data_point_period_seconds": 1}}), "no values"),
        ((200, {"surprise": 1}), "has no"),
        pytest.param((200, b"[" * 100_000), "not JSON", id="deep"),
        pytest.param((200, b" " * (MOST_REPLY_BYTES + 1)), "larger than 8 MiB", id="oversized"),
        pytest.param((200, BOMB, ("Content-Encoding", "gzip")), "larger than 8 MiB", id="packed"),
    ],
)
def test_a_failure_is_named_without_a_secret(feed, reply, words):
    def answer(path, *_):
        return (200, {"token": "t"}) if path.endswith("/login") else reply

    with serving(answer) as url, pytest.raises(FeedError, match=words) as caught:
        fetched(poller(feed, url=f"{url}/hunter2", timeout="5s" if reply else "0.2s"))
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("at", "price", "words"),
    [(T0, "cheap", "not a number"), (T0, "NaN", "finite"), ("noon", 1, "time"), (4e9, 1, "ahead")],
)
def test_nonsense_is_refused_as_it_would_be_over_mqtt(at, price, words):
    reply = 200, {"data": [{"at": at, "price": price}]}
    with serving(lambda *_: reply) as url, pytest.raises(FeedError, match=words):
        fetched(poller(JSON, url=url))


def test_it_backs_off_obeys_retry_after_and_recovers():
    good = 200, {"data": [{"at": T0, "price": 1}]}
    replies = [*[(500, b"")] * 3, (429, b"", ("Retry-After", "900")), good, (500, b"")]
    waits, delivered = [], []

    async def sleep(seconds):
        waits.append(round(seconds))
        if not replies:
            raise asyncio.CancelledError

    with serving(lambda *_: replies.pop(0)) as url, suppress(asyncio.CancelledError):
        polled = poller(JSON, url=url)
        with patch("fairobd.sources.feeds.poller.asyncio", sleep=sleep):
            asyncio.run(polled.run(lambda source, _: delivered.append(source.feed.series)))
    assert waits == pytest.approx([0, 5, 10, 20, 900, 300, 5], abs=1)
    assert (delivered, polled.failures, polled.trouble(T0)) == (["price/a"], 5, "HTTP 500")


@pytest.mark.parametrize(
    ("hour", "mean"),
    [
        ("2026-01-05T08:00-06:00", 7),
        ("2026-07-06T19:00-05:00", 9),
        ("2026-07-06T20:00-05:00", 5),
        ("2026-03-02T12:00-06:00", 5),
        ("2026-01-10T12:00-06:00", 5),
        ("2026-01-05T03:00-06:00", -1),
        ("2026-01-04T03:00-06:00", 5),
    ],
)
def test_a_tariff_follows_local_time_days_and_months(hour, mean):
    source, start = poller(TARIFF), vector([parse_time(hour)])
    assert Tariff.of(source.feed, source.settings).means(start, start + HOUR) == [mean]


def test_a_tariff_covers_the_planners_horizon_and_fills_a_backtest(tmp_path):
    readings = fetched(poller(TARIFF))
    assert {later.time - earlier.time for earlier, later in pairwise(readings)} == {HOUR}
    assert readings[0].time <= time.time() < readings[-1].time - 24 * HOUR
    fleet = write_config(tmp_path, feed=[TARIFF], site=[{"name": "a", "capacity": 1}])
    (tmp_path / "t.csv").write_text("time,workload,health:a\n2026-01-05T14:00Z,1,0\n")
    done = run("replay", "--json", "-c", fleet, "--trace", tmp_path / "t.csv", "--policy", "robd")
    assert json.loads(done.stdout)["policies"][0]["electricity"] == 70


@pytest.mark.parametrize(
    ("feed", "words"),
    [
        (JSON | {"url": "ftp://hunter2"}, "feed.0.url: must look like"),
        (JSON | {"url": "http://127.0.0.1", "evry": "1m"}, "feed.0.evry. Did you mean 'every'"),
        (TARIFF | {"series": "price:a"}, "Did you mean 'price/a'"),
        (TARIFF | {"timezone": "Chicago"}, "America/Chicago"),
        (TARIFF | {"periods": [{"value": 1, "days": "weekdays"}]}, "mon-fri"),
        (TARIFF | {"periods": [{"value": 1, "strat": "08:00"}]}, "Did you mean 'start'"),
        ({"kind": "rss"}, "feed.0.kind"),
    ],
)
def test_a_wrong_feed_is_named(tmp_path, feed, words):
    said = refusal("check", "-c", write_config(tmp_path, feed=[feed]))
    assert words in said
    assert "hunter2" not in said


@pytest.mark.slow
def test_feeds_alone_drive_the_daemon_and_a_hanging_one_stops_no_round(rig):
    prometheus = rig.enter_context(Prometheus(rig.folder / "prometheus", "global: {}"))
    query = {
        "kind": "prometheus",
        "url": f"http://127.0.0.1:{prometheus.port}",
        "query": "vector(3)",
    }
    feeds = [
        query | {"scale": 0.5},
        WATTTIME | {"url": rig.enter_context(serving(WattTimeApi()))},
        JSON | {"url": rig.enter_context(serving(lambda *_: None)), "timeout": "2s"},
        *(
            {"kind": "constant", "series": s, "value": 50}
            for s in ("price/b", "price/c", "health/b", "health/c")
        ),
    ]
    daemon, peer = rig.start(feed=feeds, fleet={"round": "1s"}, inputs={"clock": "wall"})
    until(lambda: daemon.metric("feed_failures_total", signal="price", site="a"))
    decision = peer.decision(peer.latest("out/decision").get("sequence", 0) + 2)
    assert (decision["workload"], decision["degraded"]) == (1.5, ["price/a"])
    assert daemon.metric("feed_up", signal="price", site="a") == 0
    assert daemon.metric("feed_up", signal="workload") == 1
    page = get(daemon.port, "/")[1]
    assert "no reply within 2 s" in page
    assert PASSWORD not in page + daemon.log()

    said = run("check", "--feeds", "-c", rig.config, "--set=feed.2.timeout=0.1s", expect=1).stdout
    assert ("ok: 1.5 at" in said, "ok: 30 at" in said, "failed: no reply" in said) == (True,) * 3
    two = 'vector(1) or label_replace(vector(2), "a", "b", "", "")'
    for expression, words in (
        ("nothing_here", "0 series"),
        (two, "2 series"),
        ("1 +", "HTTP 400: .*parse error"),
    ):
        with pytest.raises(FeedError, match=words):
            fetched(poller(query, query=expression))
    with pytest.raises(FeedError, match=r"HTTP 422: .*many-to-many matching not allowed"):
        fetched(poller(query, query=f"vector(1) + on () ({two})"))
    assert fetched(poller(query, query="2 * 2"))[0].value == 4


def test_the_forecast_survives_a_failure_of_the_history():
    with serving(api := WattTimeApi()) as url:
        api.has_history, api.refusal = False, 500
        polled = poller(WATTTIME, url=url)
        assert len(fetched(polled)) == 288
        assert "HTTP 500" in polled.warnings[0]
        api.has_history = True
        assert len(fetched(polled)) > 2000


PROMETHEUS = {"kind": "prometheus", "query": "x"}
NOTE = 'PromQL info: metric might not be a counter, name does not end in _total: "requests" (1:10)'


def test_a_partial_answer_from_prometheus_is_not_the_workload_but_one_with_a_note_is():
    reply = {"data": {"resultType": "scalar", "result": [1, "3"]}, "warnings": [NOTE]}
    with serving(lambda *_: (200, reply)) as url:
        assert fetched(poller(PROMETHEUS, url=url))[0].value == 3
        for warning in ("a store is down", "PromQL warning: encountered a mix of histograms"):
            reply["warnings"] = [NOTE] * 5 + [warning]
            with pytest.raises(FeedError, match=warning):
                fetched(poller(PROMETHEUS, url=url))


LOGIN = base64.b64encode(b"me:open sesame, please").decode()


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ({"status": "error", "error": "query timed out"}, "HTTP 503: 'query timed out'"),
        ({"error": f"open sesame, please\nor {LOGIN}"}, "HTTP 503: '…\\nor …'"),
        ({"error": "x" * 294 + "open sesame, please"}, f"HTTP 503: '{'x' * 294}…'"),
        ({"error": "x" * 5000}, f"HTTP 503: '{'x' * 298}…"),
        ({"error": "x" * 100_000}, "HTTP 503"),
        (["error"], "HTTP 503"),
        (b"<html>Service Unavailable", "HTTP 503"),
    ],
    ids=["plain", "secrets", "secret at the cut", "long", "oversized", "list", "page"],
)
def test_a_failed_query_shows_prometheus_own_words_without_secrets(body, reason):
    with serving(lambda *_: (503, body)) as url, pytest.raises(FeedError) as caught:
        fetched(poller(PROMETHEUS, url=url, username="me", password="open sesame, please"))
    assert str(caught.value) == reason


def test_each_new_warning_from_watttime_is_logged_once():
    api, warnings = WattTimeApi(), []
    api.has_history, api.refusal = False, 500

    def answer(path, *request):
        status, body = api(path, *request)
        body.get("meta", {})["warnings"] = warnings
        return status, body

    with serving(answer) as url, patch("fairobd.sources.feeds.source.log") as log:
        polled = poller(WATTTIME, url=url)
        for message in ("ends in 9 days", "ends in 8 days", "has ended"):
            warnings[:] = [{"type": "MODEL", "message": message}]
            assert len(fetched(polled)) == 288
    reasons = [call.kwargs["reason"] for call in log.warning.call_args_list]
    assert [reason for reason in reasons if "WattTime" in reason] == [
        "WattTime warns: 'MODEL: ends in 9 days'.",
        "WattTime warns: 'MODEL: has ended'.",
    ]


@pytest.mark.parametrize(
    ("asked", "seconds"),
    [
        ("120", 120),
        ("Mon, 05 Jan 2026 00:10:00 GMT", 600),
        ("Monday, 05-Jan-26 00:10:00 GMT", 600),
        ("Mon Jan  5 00:10:00 2026", 600),
        ("Sun, 04 Jan 2026 23:00:00 GMT", 0),
        ("Mon, 55 Jan 2026 00:10:00 GMT", 0),
        ("soon", 0),
    ],
)
def test_retry_after_may_be_a_date_on_the_servers_own_clock(asked, seconds):
    date = patch("http.server.BaseHTTPRequestHandler.date_time_string", lambda _: formatdate(T0))
    reply = 429, b"", ("Retry-After", asked)
    with date, serving(lambda *_: reply) as url, pytest.raises(FeedError) as caught:
        fetched(poller(JSON, url=url))
    assert caught.value.retry_after == seconds


def first_waits(feeds, **sections):
    """Of pollers that are started together, as the daemon starts them."""
    fleet, waits = config(feed=feeds, **sections), []

    async def sleep(seconds):
        waits.append(seconds)
        await asyncio.Event().wait()

    async def start():
        tasks = [asyncio.create_task(Poller(f, fleet.model).run(None)) for f in fleet.feed]
        await asyncio.wait(tasks, timeout=0)

    with patch("fairobd.sources.feeds.poller.asyncio", sleep=sleep):
        asyncio.run(start())
    return pytest.approx(waits, abs=0.1)


def test_feeds_on_one_server_start_a_second_apart_and_within_half_the_grace():
    here, there = (JSON | {"url": f"http://127.0.0.1:{port}/"} for port in (1, 2))
    assert first_waits([here, there, TARIFF, here, TARIFF, here]) == [0, 0, 0, 1, 0, 2]
    assert first_waits([here] * 32) == [*range(30), 0, 1]
    assert first_waits([here] * 4, inputs={"grace": "6s"}) == [0, 1, 2, 0]
    assert first_waits([here] * 2, inputs={"grace": "0s"}) == [0, 0]
    assert first_waits([here | {"series": "workload"}] * 4) == [0, 1, 0.5, 0]


@pytest.mark.soak
def test_after_downtime_the_overdue_round_waits_for_the_feeds_that_start_last(rig):
    url = rig.enter_context(serving(lambda *_: (200, {"value": 1})))
    series = ["workload", *round_values(without=["workload"])]
    feeds = [{"kind": "json", "series": each, "url": url, "values": "value"} for each in series]
    sections = {"feed": feeds, "inputs": {"clock": "wall", "grace": "20s"}}
    earlier = time.time() // 3600 * 3600 - 3 * 3600
    with Stored(rig.folder, now=earlier, **sections) as stored:
        stored.decide(earlier)
    _, peer = rig.start(**sections)
    assert peer.decision(2)["degraded"] == []


@pytest.mark.soak
def test_the_daemon_spreads_its_requests_and_its_first_decision_has_them_all(rig):
    asked = []

    def answer(*_):
        asked.append(time.monotonic())
        return 200, {"value": 1}

    url = rig.enter_context(serving(answer))
    series = ["workload", *round_values(without=["workload"])]
    feeds = [{"kind": "json", "series": each, "url": url, "values": "value"} for each in series]
    _, peer = rig.start(feed=feeds, inputs={"clock": "wall"})
    assert peer.decision(1)["degraded"] == []
    assert [later - earlier for earlier, later in pairwise(asked)] == pytest.approx(
        [1] * 6, abs=0.5
    )


def test_a_json_feed_refuses_two_values_for_one_time_and_passes_over_one_bad_row():
    rows = [{"at": T0, "price": 1, "side": "buy"}, {"at": T0 + HOUR, "price": "-"}]
    with serving(lambda *_: (200, {"data": rows})) as url:
        polled = poller(JSON, url=url)
        assert (len(fetched(polled)), len(polled.warnings)) == (1, 1)
        rows.append({"at": T0, "price": 2, "side": "sell"})
        with pytest.raises(FeedError, match="differ in 'side'"):
            fetched(polled)
