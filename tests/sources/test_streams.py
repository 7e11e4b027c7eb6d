"""Totals, sums and values that hold, where they come one message at a time."""

import csv
import json
import signal
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import pytest

from fairobd.sources.exports.intervals import round_means
from fairobd.sources.feeds.fetching import FeedError
from fairobd.sources.feeds.source import Subscriber
from tests.sources.test_feeds import fetched, poller
from tests.sources.test_table_feeds import NOW, checked
from tests.store.test_store import execute
from tests.support.cli import refusal, run
from tests.support.fleets import HOUR, ROOT, T0, config, write_config
from tests.support.servers import until
from tests.support.stores import Stored
from tests.support.web import serving

METERS = {"kind": "mqtt", "series": "usage/a", "topic": "meters/+"}
TOTALS = METERS | {"counter": True, "unit": "kWh"}


class Topic:
    """A feed that is made anew from its stored memory before every message."""

    def __init__(self, feed):
        self._fleet, self._stored, self.readings = config(feed=[feed]), None, {}

    def send(self, minute, payload, meter="one", was_queued=False):
        source = Subscriber(self._fleet.feed[0], self._fleet.model)
        source.streams.restore(self._stored)
        body = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        try:
            heard = source.hear(body, T0 + 60 * minute, False, was_queued, f"meters/{meter}")
        finally:
            self._stored = source.streams.take_change() or self._stored
        self.readings |= {(each.time, each.duration): each for each in heard}
        return [((r.time - T0) / 60, pytest.approx(r.value), r.duration) for r in heard]

    def means(self):
        return list(
            round_means(sorted(self.readings.values(), key=lambda r: r.time), HOUR).values()
        )


def at(minute, **fields):
    return {"time": T0 + 60 * minute, **fields}


def test_a_total_gives_the_mean_since_the_one_before():
    topic = Topic(TOTALS)
    assert topic.send(0, 5000) == []
    assert topic.send(30, 5500) == [(0, 1, 1800)]
    assert topic.send(30.01, 5501) == []  # Too soon after to tell a rate.
    assert topic.send(60, 6250) == [(30, 1.5, 1800)]
    assert topic.send(90, 700) == [(60, 1.4, 1800)]  # It was reset.


def test_a_total_that_comes_twice_or_late_counts_once():
    topic = Topic(TOTALS)
    for minute, total in ((0, 0), (60, 1000), (60, 1000), (30, 400), (120, 3000)):
        topic.send(minute, at(minute, total=total))
    assert topic.means() == pytest.approx([1, 2])


@pytest.mark.parametrize(("queued", "expected"), [(5500, [(0, 1, 7200)]), (10, [])])
def test_queued_totals_without_a_time_give_no_interval_but_reveal_a_reset(queued, expected):
    topic = Topic(TOTALS)
    topic.send(0, 5000)
    assert topic.send(119, queued, was_queued=True) == []
    assert topic.send(120, 7000) == expected


def test_a_total_that_is_not_declared_is_refused():
    with pytest.raises(FeedError, match="`counter = true`"):
        Topic(METERS).send(0, {"total_kwh": 5})
    topic = Topic(METERS | {"unit": "kWh", "period": "1h"})
    for hour in range(25):
        topic.send(60 * hour, 100 + hour)
    with pytest.raises(FeedError, match="`counter = true`"):
        topic.send(60 * 25, 200)


@pytest.mark.parametrize(
    ("keys", "payload"),
    [
        ({}, {"power_kw": 1500}),
        ({"scale": 0.001}, {"power_kw": 1500}),
        ({"scale": -1}, {"power_kw": -1500}),
        ({"scale": -0.001}, -1500),
        ({"scale": 10, "convert": True}, {"power_kw": 150}),
        ({"period": "15m"}, {"energy_kwh": 375}),
        ({}, b"1500 kW"),
    ],
)
def test_a_meters_unit_is_converted_once(keys, payload):
    assert Topic(METERS | keys).send(0, payload)[0][:2] == (0, 1.5)


def test_an_inverted_sign_names_its_remedy():
    with pytest.raises(FeedError, match="scale = -1"):
        Topic(METERS).send(0, -1.5)


@pytest.mark.parametrize("shares_a_topic", [False, True])
def test_two_meters_are_refused_until_one_has_gone(shares_a_topic):
    def send(minute, meter):
        if shares_a_topic:
            return topic.send(minute, {"mw": 1, "id": meter})
        return topic.send(minute, 1, meter)

    topic = Topic(METERS)
    send(0, "one"), send(1, "one")
    for minute, meter in ((1.5, "two"), (2, "one"), (2.5, "two")):
        with pytest.raises(FeedError, match="`sum = true`"):
            send(minute, meter)
    assert send(8, "two") == [(8, 1, None)]


def test_samples_are_added_once_each_meter_has_spoken():
    topic = Topic(METERS | {"sum": True})
    assert topic.send(0, 1, "one") == []
    assert topic.send(0.5, 2, "two") == [(0.5, 3, None)]
    assert topic.send(1, 0.5, "one") == [(1, 2.5, None)]


def test_totals_that_are_read_at_different_moments_are_added():
    topic = Topic(TOTALS | {"sum": True})
    for minute in range(-20, 141, 20):
        topic.send(minute, 9000 + minute * 1000 / 60, "one")
        topic.send(minute + 7, 4000 + (minute + 7) * 500 / 60, "two")
    assert topic.means() == pytest.approx([1.5] * 4)
    spans = sorted(topic.readings)
    assert [start + seconds for start, seconds in spans[:-1]] == [start for start, _ in spans[1:]]


def test_a_silent_meter_stops_the_sum_until_it_is_said_to_be_gone():
    topic = Topic(METERS | {"sum": True})
    for minute in (0, 1):
        topic.send(minute, 1, "one"), topic.send(minute, 2, "two")
    with pytest.raises(FeedError, match=r"meters/two.* silent for 9 min"):
        topic.send(10, 1, "one")
    topic.send(10, b"", "two")
    assert topic.send(11, 1, "one") == [(11, 1, None)]


def test_a_silent_pod_leaves_the_sum():
    topic = Topic(METERS | {"sum": True, "series": "workload"})
    for minute in (0, 1):
        topic.send(minute, 1, "one"), topic.send(minute, 2, "two")
    assert [topic.send(minute, 1, "one")[0][1] for minute in (2, 10)] == [3, 1]


def test_a_value_holds_until_the_next_but_not_through_an_outage():
    topic = Topic(METERS | {"hold": True})
    topic.send(10, 1)
    assert topic.send(200, 2) == [(10, 1, 190 * 60), (200, 2, None)]
    with pytest.raises(FeedError):
        topic.send(210, b"unavailable")
    assert topic.send(400, 3) == [(400, 3, None)]


def test_a_total_that_is_polled_gives_the_mean_between_two_fetches():
    replies = [{"time": NOW - HOUR, "total_kwh": 5000}, {"time": NOW, "total_kwh": 6500}]
    with serving(lambda *_: (200, replies.pop(0))) as url:
        polled = poller({"kind": "table", "series": "usage/a", "counter": True}, url=url)
        assert (fetched(polled), polled.trouble(NOW)) == ([], None)
        assert fetched(polled)[0][:3] == pytest.approx((NOW - HOUR, 1.5, HOUR))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"series": "price/a", "sum": True}, "not for price/a"),
        ({"series": "capacity/a", "counter": True}, "not for capacity/a"),
        ({"scale": 0}, "must not be zero"),
    ],
)
def test_check_refuses_what_has_no_meaning(tmp_path, keys, words):
    assert words in refusal("check", "-c", write_config(tmp_path, feed=[METERS | keys]))


def test_check_hears_a_second_meter_and_passes_a_first_total(rig):
    client = rig.peer().client
    feeds = [METERS | {"timeout": "5s"}, TOTALS | {"topic": "total", "timeout": "1s"}]
    client.publish("total", json.dumps({"time": NOW, "kwh": 5}), 1, retain=True).wait_for_publish()
    with ThreadPoolExecutor() as pool:
        check = pool.submit(checked, rig.folder, feeds, 1, mqtt={"url": rig.url})
        until(lambda: all(client.publish(f"meters/{m}", "1") for m in "ab") and check.done())
    meters, total = check.result()
    assert ("`sum = true`" in meters["reason"], total["ok"]) == (True, True)


@pytest.mark.parametrize(
    "store", ["sqlite", pytest.param("postgres", marks=pytest.mark.soak)], indirect=True
)
@pytest.mark.slow
def test_the_ledger_has_all_that_two_totals_counted_across_a_crash_and_a_reload(rig, store):
    """The meters draw 0.5 and 0.25 MW, and the second is reset while the daemon is down."""
    feeds = [TOTALS | {"sum": True}]
    daemon, peer = rig.start(feed=feeds, store=store)

    def live_through(hour, second):
        for meter, total in (("one", 7000 + 500 * hour), ("two", second)):
            peer.client.publish(f"meters/{meter}", json.dumps(at(60 * hour, total=total)), 1)
        peer.send_round(T0 + hour * HOUR).wait_for_publish()

    live_through(0, 9000), live_through(1, 9250)
    peer.decision(2)
    daemon.kill()
    live_through(2, 250)
    daemon = rig.daemon().wait_until_ready()
    peer.decision(3)
    rig.configure(feed=feeds, store=store, cost={"switching": 3})
    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_for(lambda: "reloaded" in daemon.log())
    live_through(3, 500)
    peer.decision(4)
    run("report", "--csv", rig.folder / "ledger.csv", "-c", rig.config)
    rows = csv.DictReader((rig.folder / "ledger.csv").read_text().splitlines())
    metered = [(float(r["metered"]), float(r["energy_mwh"])) for r in rows if r["site"] == "a"]
    assert metered[:3] == [(1, pytest.approx(0.75))] * 3


def test_a_stored_total_is_carried_on_and_goes_with_its_feed(tmp_path):
    execute((ROOT / "tests/store/formats/0006-totals.sql").read_text())(tmp_path / "fairobd.db")
    with Stored(tmp_path, feed=[TOTALS]) as stored:
        source = Subscriber(stored.config.feed[0], stored.config.model)
        source.streams.restore(stored.writer.reader.feed_memory()[source.key])
        (reading,) = source.hear(b"7000", T0 + 2 * HOUR, False, topic="meters/one")
        assert reading[:3] == pytest.approx((T0 + HOUR, 1, HOUR))  # It stood at 6000.
        stored.restart(feed=[])
        assert stored.writer.reader.feed_memory() == {}


def test_a_feed_that_has_failed_often_still_logs_a_new_failure(monkeypatch):
    clock, fleet = [0], config(feed=[METERS])
    monkeypatch.setattr("fairobd.sources.feeds.source.monotonic", lambda: clock[0])
    source = Subscriber(fleet.feed[0], fleet.model)
    monkeypatch.setattr("fairobd.sources.feeds.source.log", log := Mock())
    for number in range(20):
        clock[0] = 61 if number == 19 else 0
        with pytest.raises(FeedError), source.attempt():
            raise FeedError(f"fault {number + 1}")
    reasons = [call.kwargs["reason"] for call in log.warning.call_args_list]
    assert reasons == [f"fault {n}" for n in (1, 2, 3, 5, 9, 17, 20)]
