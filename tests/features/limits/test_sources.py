"""Limits from feeds, exports and traces."""

import asyncio
import csv
import json
import math

import pytest

from fairobd.sources.feeds.poller import source_for
from fairobd.times import format_time
from tests.support.cli import run
from tests.support.fleets import HOUR, T0, Bench, allocations, config, write_config
from tests.support.limits import WALL, at, fleet, limit
from tests.support.statements import decide
from tests.support.stores import Stored
from tests.support.web import serving

CALLS = (
    "start,end,limit_kw\n"
    "2026-01-05T01:30:00Z,2026-01-05T03:00:00Z,11000\n"
    "2026-01-05T03:00:00Z,2026-01-05T03:15:00Z,14000\n"
    "2026-01-05T03:15:00Z,2026-01-05T05:00:00Z,\n"
)


def source(**feed):
    configured = config(feed=[{"series": "limit/a"} | feed])
    return source_for(configured.sources[0], configured.model)


@pytest.mark.parametrize(
    ("feed", "reply", "values"),
    [
        ({"kind": "table"}, CALLS, [11, 14, math.inf]),
        ({"kind": "json", "values": "mw"}, '{"mw": null}', [math.inf]),
        ({"kind": "json", "values": "mw", "unit": "kW"}, '{"mw": 500}', [0.5]),
        ({"kind": "json", "times": "[*].at", "values": "[*].mw"}, "[]", []),
        (
            {"kind": "prometheus", "query": "limit"},
            '{"data": {"resultType": "vector", "result": []}}',
            [math.inf],
        ),
    ],
)
def test_a_feed_may_say_that_there_is_no_limit(feed, reply, values):
    with serving(lambda *_: (200, reply.encode())) as url:
        polled = source(url=url, **feed)
        assert [each.value for each in asyncio.run(polled.fetch())] == values
    assert polled.trouble(T0 + 1e9) is None


def test_a_fetched_sample_carries_its_limit_into_the_next_round():
    with serving(lambda *_: (200, {"mw": 11})) as url:
        (sample,) = asyncio.run(source(kind="json", url=url, values="mw", every="20s").fetch())
    bench = Bench(**fleet(**WALL))
    for second, value in (-50, math.inf), (-10, sample.value):
        receipt = bench.send("limit/a", T0 + second, value, duration=sample.duration, feed="f")
        assert len(receipt.new_readings) == (value == 11)
    assert allocations(bench.decide(T0, 20, (20, 60), (10, 10), "ab")) == pytest.approx([6, 14])


def test_a_topic_of_another_program_sets_and_lifts_a_limit():
    topic = source(kind="mqtt", topic="grid/call", period="2h")
    heard = [topic.hear(text, T0, False)[0] for text in (b"12", b"null", b'{"limit_kw": null}')]
    assert [(x.value, x.duration) for x in heard] == [(12, 7200), *[(math.inf, 7200)] * 2]
    with pytest.raises(ValueError, match="give a period"):
        source(kind="mqtt", topic="grid/call", hold=True)


def trace_in(folder, limits, step=HOUR):
    rows = [f"{format_time(T0 + n * step)},20,20,60,10,10,{x}" for n, x in enumerate(limits)]
    path = folder / "trace.csv"
    path.write_text("\n".join(["time,workload,price:a,price:b,health:a,health:b,limit:a", *rows]))
    return path


def column_of(path):
    with path.open() as file:
        return [row["limit:a"] for row in csv.DictReader(file)]


def test_import_gives_each_round_its_lowest_limit(tmp_path):
    (calls := tmp_path / "calls.csv").write_text(CALLS)
    trace = trace_in(tmp_path, [""] * 6)
    said = run("import", calls, "--as", "limit:a", "--into", trace).stderr
    assert column_of(trace) == ["", "11", "11", "14", "", ""]
    assert ("Gap" in said, "Warning" in said) == (False, False)


def test_history_writes_the_limits_into_its_trace(tmp_path):
    with Stored(tmp_path, **fleet(**WALL)) as stored:
        decide(stored, 0)
        at(stored, 0.5, limit(0.5, 11, 1))
        decide(stored, 1)
        decide(stored, 2)
        run("history", "--trace", tmp_path / "out.csv", "-c", stored.path)
    assert column_of(tmp_path / "out.csv") == ["11.0", "11.0", ""]


def bills(tmp_path, trace, *options, **sections):
    path = write_config(tmp_path, **fleet(**sections))
    result = json.loads(run("replay", "--json", "-c", path, "--trace", trace, *options).stdout)
    return {each["policy"]: each["bill"] for each in result["policies"]}


def bill(*loads):
    """The mean for an hour, if site a carries these loads and site b the rest."""
    return sum(20 * (2 + 1.5 * load) + 60 * (20 - load) for load in loads) / len(loads)


@pytest.mark.parametrize("options", [(), ("--live",), ("--window", "2")])
def test_every_policy_of_a_replay_keeps_the_limits(tmp_path, options):
    policies = [x for name in ("hitmin", "opt", "proportional") for x in ("--policy", name)]
    cost = {"imbalance": 0, "switching": 0, "fairness": 0}
    found = bills(tmp_path, trace_in(tmp_path, ["", 11, "", 1]), *policies, *options, cost=cost)
    best = bill(20, 6, 20, 0)
    assert found == pytest.approx(
        {"hitmin": best, "opt": best, "proportional": bill(10, 6, 10, 0)}, 1e-5
    )


@pytest.mark.parametrize("options", [(), ("--live",)])
def test_with_foresight_a_replay_ramps_down_in_time(tmp_path, options):
    trace, ramped = trace_in(tmp_path, ["", "", "", 5]), {"ramp": 6, "initial": 20}
    options = "--policy", "hitmin", *options
    assert bills(tmp_path, trace, *options, a=ramped)["hitmin"] == pytest.approx(
        bill(20, 20, 20, 2)
    )
    early = bills(tmp_path, trace, *options, "--foresight", "limit=6h", a=ramped)
    assert early["hitmin"] == pytest.approx(bill(20, 14, 8, 2))


def test_a_limit_in_a_finer_trace_holds_for_its_round(tmp_path):
    trace = trace_in(tmp_path, ["", 11, "", "", *[""] * 4], step=HOUR / 4)
    assert bills(tmp_path, trace, "--policy", "hitmin")["hitmin"] == pytest.approx(bill(6, 20))
