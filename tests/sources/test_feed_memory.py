"""Replies that are within the limits on size, and take many times as much to read."""

import asyncio
import gzip
import json
import re
import resource
import sys
import threading
import time
import tracemalloc
from contextlib import ExitStack, suppress
from unittest.mock import patch

import psutil
import pytest
import yaml

from fairobd.sources.feeds import reader
from fairobd.sources.feeds.fetching import MOST_HELD_BYTES, FeedError, append, room
from fairobd.sources.feeds.source import Subscriber
from tests.sources.test_feeds import JSON, PROMETHEUS, WATTTIME, fetched, poller
from tests.sources.test_table_feeds import MQTT, NOW, TABLE, prices
from tests.support.fleets import ROOT, config
from tests.support.servers import until
from tests.support.web import serving

MIB = 1 << 20
NESTED = b"[" + (b"[" * 50 + b"]" * 50 + b",") * 83_000 + b"1]"  # 8 MiB, and 350 MiB when parsed.
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on address space")

# These tests are about memory, and a busy machine can take minutes to fill a gigabyte.
PATIENCE = 600
PATIENT_FAIROBD = f"""
from fairobd.__main__ import main
from fairobd.sources.feeds import reader
reader._SECONDS_TO_READ = {PATIENCE}
main()
"""


def pod_limit():
    deployment = yaml.safe_load((ROOT / "deploy/kubernetes/base/deployment.yaml").read_text())
    (container,) = deployment["spec"]["template"]["spec"]["containers"]
    return int(container["resources"]["limits"]["memory"].removesuffix("Mi")) * MIB


def test_the_pod_and_the_unit_have_room_for_the_daemon_its_replies_and_the_reader():
    unit = (ROOT / "deploy/systemd/fairobd.service").read_text()
    assert int(re.search(r"^MemoryMax=(\d+)M$", unit, re.M)[1]) * MIB == pod_limit()
    daemon, small_reads = 150 * MIB, 128 * MIB
    assert daemon + small_reads + MOST_HELD_BYTES + reader.MOST_MEMORY < pod_limit()


def test_large_replies_are_refused_while_too_many_wait_and_small_ones_are_not():
    large = json.dumps({"data": [{"at": NOW, "price": 2}]}).encode().ljust(200_000)
    with serving(lambda path, *_: (200, large if path == "/large" else large.strip())) as url:
        with ExitStack() as waiting:
            for _ in range(16):
                append(waiting.enter_context(room()), bytes(8 * MIB))
            assert fetched(poller(JSON, url=url))[0].value == 2
            with pytest.raises(FeedError, match="wait to be read are past the limit of 128 MiB"):
                fetched(poller(JSON, url=url + "/large"))
        assert fetched(poller(JSON, url=url + "/large"))[0].value == 2


def named(count, value):
    return {f"k{number}": value for number in range(count)}


TIMED = [{"time": NOW, "p": 1}]
SQUARES = {
    "fields on every row": json.dumps([TIMED[0] | named(900, 1), *[{}] * 12_000, *TIMED]),
    "fields around every list": json.dumps([named(2000, 1) | {"in": named(700, TIMED)}]),
    "a name before every field": json.dumps({"n" * 30_000: named(2500, "")}),
    "a name before every list": json.dumps({"n" * 30_000: named(700, TIMED)}),
    "cells before every hour": "x," * 5000 + "1:00," * 5000 + "\n" + "1," * 10_000,
    "a namespace": f'<a xmlns="{"n" * 30_000}">{"".join(f"<{k}/>" for k in named(3000, 1))}</a>',
}


@pytest.mark.parametrize("shape", SQUARES)
def test_a_message_that_would_grow_with_the_square_of_its_size_takes_little_memory(shape):
    fleet, payload = config(feed=[MQTT]), SQUARES[shape].encode()
    assert len(payload) < 1 << 16
    tracemalloc.start()
    with suppress(FeedError):
        Subscriber(fleet.feed[0], fleet.model).hear(payload, NOW, False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12 * MIB


@pytest.mark.slow
def test_a_small_reply_that_makes_a_huge_table_is_left_to_the_reader():
    reply = [{"time": NOW, "p": 5} | named(600, ""), *[{"time": NOW, "p": 5}] * 600]
    spy = patch("fairobd.sources.feeds.reader._answer_to", wraps=reader._answer_to)
    with serving(lambda *_: (200, reply)) as url, spy as asked:
        assert [each.value for each in fetched(poller(TABLE, url=url, period="1h"))] == [5]
    assert asked.call_count == 1


def test_a_reader_that_takes_too_long_fails_its_feed():
    with (
        patch.object(reader, "_SECONDS_TO_READ", 0),
        serving(lambda *_: (200, b"{}".ljust(MIB))) as url,
        pytest.raises(FeedError, match="not read within 0 s"),
    ):
        fetched(poller(JSON, url=url))


def test_a_long_unit_is_not_copied_into_every_reading():
    meta = {"units": "u" * 200_000, "data_point_period_seconds": 300}
    reply = {"token": "t", "meta": meta, "data": [{"point_time": NOW, "value": 1}] * 5000}
    with serving(lambda *_: (200, reply)) as url, pytest.raises(FeedError, match="limit of 2 MiB"):
        fetched(poller(WATTTIME, url=url))


@pytest.mark.soak
@on_linux
@pytest.mark.parametrize(
    ("feed", "reply"),
    [
        (JSON, NESTED),
        (PROMETHEUS, NESTED),
        (WATTTIME, NESTED),
        (TABLE | {"next": "$.next"}, NESTED),
        (TABLE, b"1\n" * (4 * MIB)),
        (TABLE, gzip.compress(b"<a>" + b'<r t=""/>' * 1_900_000 + b"</a>", 1)),
    ],
    ids=["json", "prometheus", "watttime", "pages", "csv", "xml"],
)
def test_every_kind_is_refused_by_name_at_the_readers_limit(feed, reply):
    with (
        patch.multiple(reader, MOST_MEMORY=256 * MIB, _SECONDS_TO_READ=PATIENCE),
        serving(lambda *_: (200, reply)) as url,
        pytest.raises(FeedError, match="more than the limit of 256 MiB of memory"),
    ):
        fetched(poller(feed, url=url))


@pytest.mark.soak
def test_a_large_reply_of_an_ordinary_shape_gives_its_values():
    reply = {"data": [{"at": NOW - n, "price": n, "note": "x" * 100} for n in range(5000)]}
    pages = {"/": {"next": "/2", "rows": prices(5), "pad": "x" * MIB}, "/2": {"rows": prices(5, 7)}}

    async def both(url):
        feeds = poller(JSON, url=url + "/json"), poller(TABLE, url=url, next="$.next")
        return await asyncio.gather(*(each.fetch() for each in feeds))

    with serving(lambda path, *_: (200, pages.get(path, reply))) as url:
        listed, paged = asyncio.run(both(url))
    assert [each.value for each in listed] == list(range(5000))
    assert [each.value for each in paged] == [5, 7]


@pytest.mark.soak
@on_linux
def test_the_daemon_stays_within_the_pod_while_several_huge_replies_come_at_once(rig):
    form = "%Y-%m-%dT%H:%M:%SZ,1.5," + "x" * 600 + "\n"
    rows = "".join(time.strftime(form, time.gmtime(NOW - 60 * n)) for n in range(50_000))
    replies = {
        "price/a": (TABLE, gzip.compress(f"time,p,note\n{rows}".encode(), 1)),  # 30 MiB unpacked.
        "price/b": (TABLE, gzip.compress(b"[" + b"[[[[]]]]," * 3_400_000 + b"1]", 1)),
        "health/a": (JSON, NESTED),
        "health/b": (JSON, NESTED),
    }
    capped, feeds = threading.Event(), []
    for series, (feed, reply) in replies.items():
        url = rig.enter_context(serving(lambda *_, reply=reply: capped.wait() and (200, reply)))
        feeds.append(feed | {"series": series, "url": url, "timeout": "60s"})
    with patch("tests.support.rig.FAIROBD", [sys.executable, "-c", PATIENT_FAIROBD]):
        daemon, _ = rig.start(feed=feeds, inputs={"clock": "wall"})
    process, peaks = psutil.Process(daemon.process.pid), []
    # The daemon may grow only into what the reader leaves of the pod.
    used = process.memory_info()
    cap = used.vms - used.rss + pod_limit() - 1024 * MIB
    process.rlimit(resource.RLIMIT_AS, (cap, resource.RLIM_INFINITY))
    capped.set()

    def all_are_read():
        with suppress(psutil.NoSuchProcess):
            children = process.children()
            assert len(children) <= 1
            peaks.append(sum(each.memory_info().rss for each in (process, *children)))
        return daemon.log().count("feed failed") == 3 and daemon.metric(
            "feed_up", signal="price", site="a"
        )

    until(all_are_read, PATIENCE, daemon.log)
    assert 512 * MIB < max(peaks) < pod_limit()
    assert "more than the limit of 1024 MiB of memory" in daemon.log()
    assert "MemoryError" not in daemon.log()
    assert daemon.is_ready()
