"""A grid's load on its way in: from feeds, from downloads, and through a trace."""

import json
import re
import shlex
import time
import tomllib
from datetime import UTC, datetime

import numpy as np
import pytest

from fairobd.config.file import load_config
from fairobd.inputs.curves import Curve, forecast_of
from fairobd.sources.feeds.poller import source_for
from fairobd.store.reader import reading
from fairobd.times import DAY, format_time, parse_time
from tests.sources.test_feeds import fetched
from tests.support.cli import refusal, run
from tests.support.fleets import HOUR, ROOT, T0, config, write_config
from tests.support.servers import until
from tests.support.stores import Stored
from tests.support.web import PASSWORD, serving

SERIES = "grid/pjm"
RULE = {"name": "pjm", "timezone": "UTC", "months": "jan-dec", "highest": 1, "each": "month"}
GRID = {"grid_peak": [RULE | {"per_kw_year": {"a": 100}}]}
PUBLISHED = {"grid_peak": [GRID["grid_peak"][0] | {"published": True}]}
LIVE = GRID | {"inputs": {"clock": "wall"}}
NOW = int(time.time()) // HOUR * HOUR
FORECAST_ERROR = 700


def load_from(start):
    """The grid's mean load in the hour from `start`."""
    return 90_000 + 1000 * (start // HOUR % 24) + start // DAY % 7


def eia_reply(kinds, ends, unpublished=()):
    def row(kind, end):
        load = load_from(end - HOUR) + FORECAST_ERROR * (kind == "DF")
        return {
            "period": f"{datetime.fromtimestamp(end, UTC):%Y-%m-%dT%H}",
            "respondent": "PJM",
            "respondent-name": "PJM Interconnection, LLC",
            "type": kind,
            "type-name": {"D": "Demand", "DF": "Day-ahead demand forecast"}[kind],
            "value": None if end in unpublished else str(load),
            "value-units": "megawatthours",
        }

    rows = [row(kind, end) for end in ends for kind in kinds]
    about = {"total": str(len(rows)), "dateFormat": 'YYYY-MM-DD"T"HH24', "frequency": "hourly"}
    return {
        "warnings": [{"warning": "incomplete return", "description": "At most 5000 rows."}],
        "response": about | {"data": rows[:5000], "description": "Hourly demand"},
        "request": {"command": "/v2/electricity/rto/region-data/data/", "params": {"length": 5000}},
        "apiVersion": "2.1.8",
    }


class EiaApi:
    """The hour that has just ended is listed, but has no value yet."""

    def __init__(self):
        self.down = set()

    def __call__(self, path, query, headers):
        assert path == "/v2/electricity/rto/region-data/data/"
        kind, first = query.pop("facets[type][]"), parse_time(f"{query.pop('start')}:00:00Z")
        assert query == {
            "api_key": PASSWORD,
            "frequency": "hourly",
            "data[0]": "value",
            "facets[respondent][]": "PJM",
            "sort[0][column]": "period",
            "sort[0][direction]": "desc",
            "length": "5000",
        }
        if kind in self.down:
            return 503, {"error": "unavailable"}
        last, unpublished = (NOW, [NOW]) if kind == "D" else (NOW + DAY, [])
        return 200, eia_reply([kind], range(last, int(first) - 1, -HOUR), unpublished)


def documented_feeds(folder, url):
    section = (ROOT / "docs/feeds.md").read_text().partition("\n## The grid's load\n")[2]
    toml = re.search(r"```toml\n(.*?)```", section, re.S)[1]
    (folder / "eia-key").write_text(PASSWORD + "\n")
    feeds = tomllib.loads(toml.replace("https://api.eia.gov", url))["feed"]
    assert all(feed["url"].startswith(url) for feed in feeds)
    return feeds


def stored(path, start, end, name=SERIES, length=HOUR):
    with reading(load_config(path)) as reader:
        return Curve(reader.curves(start, end, name).get(name)).means(start, end, length).tolist()


def feed_concerns(daemon):
    return daemon.metric("concerns", kind="feed")


@pytest.mark.slow
def test_the_documented_feeds_pass_check_with_a_season_and_four_weeks_of_history(tmp_path):
    with serving(EiaApi()) as url:
        path = write_config(tmp_path, feed=documented_feeds(tmp_path, url), **LIVE)
        load, forecast = json.loads(run("check", "--feeds", "--json", "-c", path).stdout)["feeds"]
    assert [each[:14] for each in load["warnings"] + forecast["warnings"]] == ["Left out 1 row"]
    assert (122 + 28) * 24 < len(load["readings"]) < 5000
    for feed, last, error in (load, NOW - 2 * HOUR, 0), (forecast, NOW + 23 * HOUR, FORECAST_ERROR):
        assert parse_time(feed["readings"][-1]["time"]) == last
        for each in feed["readings"]:
            expected = pytest.approx(load_from(parse_time(each["time"])) + error)
            assert (each["value"], each["duration"]) == (expected, HOUR)


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, pytest.param(-1, marks=pytest.mark.soak)])
def test_a_daemon_keeps_the_forecast_apart_and_reports_a_dead_feed_of_the_load(rig, order):
    url = rig.enter_context(serving(api := EiaApi()))
    feeds = [feed | {"every": "1s"} for feed in documented_feeds(rig.folder, url)[::order]]
    daemon, _ = rig.start(feed=feeds, **LIVE)
    since, forecast = NOW - 150 * DAY, forecast_of(SERIES)
    measured = [*map(load_from, range(since, NOW - HOUR, HOUR)), np.nan, np.nan]
    expected = [load_from(t) + FORECAST_ERROR for t in range(NOW - 9 * HOUR, NOW + DAY, HOUR)]
    until(lambda: stored(rig.config, since, since + HOUR) == pytest.approx(measured[:1]))
    until(
        lambda: stored(rig.config, NOW - 9 * HOUR, NOW + DAY, forecast) == pytest.approx(expected)
    )
    until(lambda: feed_concerns(daemon) == 0)

    api.down = {"D"}
    until(lambda: feed_concerns(daemon) == 1)
    assert stored(rig.config, since, NOW + HOUR) == pytest.approx(measured, nan_ok=True)


@pytest.mark.slow
def test_each_kind_of_feed_gives_a_measured_load_in_megawatts(rig):
    def answer(path, query, headers):
        hour = {"time": format_time(NOW - HOUR), "load": 95_000}
        return 200, {
            "/api/v1/query": {"data": {"resultType": "scalar", "result": [NOW, "95"]}},
            "/json": [hour],
        }[path]

    url = rig.enter_context(serving(answer))
    paths = {"values": "[*].load", "times": "[*].time", "duration": "1h"}
    feeds = {
        "prometheus": {"url": url, "query": "load", "unit": "GW"},
        "json": {"url": f"{url}/json", "unit": "MWh"} | paths,
        "mqtt": {"topic": "grid", "unit": "kW"},
    }
    _, peer = rig.start(
        inputs={"clock": "wall"},
        grid_peak=[GRID["grid_peak"][0] | {"name": kind} for kind in feeds],
        feed=[{"kind": kind, "series": f"grid/{kind}"} | keys for kind, keys in feeds.items()],
    )

    def has_the_load(kind):
        peer.client.publish("grid", "95000000", 1)
        steps = stored(rig.config, NOW - HOUR, NOW + DAY, f"grid/{kind}", 300)
        return {round(each) for each in steps if not np.isnan(each)} == {95_000}

    until(lambda: all(map(has_the_load, feeds)))


@pytest.mark.slow
def test_the_first_feed_keeps_the_past_that_it_gave_and_the_next_fills_in_the_rest(rig):
    fine = {"kind": "mqtt", "series": SERIES, "topic": "grid", "period": "15m", "stamps": "start"}
    starts, level = [NOW - 500 * DAY, *range(NOW - 4 * HOUR, NOW, HOUR)], [80_000]

    def answer(*_):
        return 200, [{"time": start, "mw": level[0]} for start in starts]

    hourly = {"kind": "json", "series": SERIES, "url": rig.enter_context(serving(answer))}
    hourly |= {"values": "[*].mw", "times": "[*].time", "duration": "1h", "every": "0.2s"}
    _, peer = rig.start(feed=[fine, hourly], **LIVE)
    peer.send_round(time.time())
    peer.decision(1)

    def quarters():
        return stored(rig.config, NOW - 3 * HOUR, NOW - HOUR, length=900)

    for start in NOW - 3 * HOUR, NOW - 2 * HOUR:
        peer.client.publish("grid", json.dumps({"time": format_time(start), "mw": 99_000}), 1)
    until(lambda: quarters().count(99_000) == 2)
    level[0] = 81_000
    until(lambda: quarters() == 2 * [99_000, 81_000, 81_000, 81_000])


def source(**feed):
    fleet = config(feed=[{"series": SERIES} | feed], **GRID)
    return source_for(fleet.feed[0], fleet.model)


def test_a_queued_sample_without_a_time_is_dropped():
    feed = source(kind="mqtt", topic="grid")
    assert feed.hear(b"95000", T0, is_old=False, was_queued=True) == []
    assert not feed.has_queued_sample


def test_a_forecast_that_is_not_marked_as_one_gets_a_warning():
    with serving(lambda *_: (200, eia_reply(["DF"], range(NOW, NOW + DAY, HOUR)))) as url:
        fetched(feed := source(kind="table", url=url))
    assert ["`forecast = true`" in each for each in feed.warnings] == [True]


@pytest.mark.parametrize(
    ("feed", "words"),
    [
        ({"kind": "mqtt", "topic": "t", "forecast": True}, "has no source of its load"),
        ({"kind": "mqtt", "topic": "t", "forecast": True, "series": "price/a"}, "not for price/a"),
        ({"kind": "constant", "value": 1}, "a constant feed cannot give grid/pjm"),
        ({"kind": "watttime", "region": "r", "username": "u", "password": "p"}, "cannot give"),
    ],
)
def test_check_refuses_a_feed_that_cannot_do_its_job(tmp_path, feed, words):
    path = write_config(tmp_path, feed=[{"series": SERIES} | feed], **GRID)
    assert words in " ".join(refusal("check", "-c", path).split())


JULY = int(parse_time("2024-07-16T21:00:00Z"))
# Each has its options, its rows' length in minutes, and their MW from JULY on.
DOWNLOADS = {
    "the EIA's API": (
        json.dumps(eia_reply(["D", "DF"], [JULY + 3 * HOUR, JULY + 2 * HOUR, JULY + HOUR])),
        "--where type=D",
        60,
        [load_from(JULY + hour * HOUR) for hour in range(3)],
    ),
    "the EIA's grid monitor": (
        "Region Code,Timestamp (Hour Ending),Demand (MWh),Demand Forecast (MWh)|"
        "PJM,7/16/2024 6 p.m. EDT,151000,150000|PJM,7/16/2024 7 p.m. EDT,152000,149000",
        "--column 'Demand (MWh)'",
        60,
        [151_000, 152_000],
    ),
    "the EIA's six months": (
        "Balancing Authority,Data Date,Hour Number,Local Time at End of Hour,"
        "UTC Time at End of Hour,Demand Forecast (MW),Demand (MW)|"
        'PJM,07/16/2024,18,07/16/2024 6:00:00 PM,07/16/2024 10:00:00 PM,"150,000","151,000"|'
        'PJM,07/16/2024,19,07/16/2024 7:00:00 PM,07/16/2024 11:00:00 PM,"149,000","152,000"',
        "--column 'Demand (MW)'",
        60,
        [151_000, 152_000],
    ),
    "ERCOT's weather zones": (
        "OperDay,HourEnding,COAST,EAST,TOTAL,DSTFlag|"
        "07/16/2024,17:00,21000.5,2900,80100.5,N|07/16/2024,18:00,20900,2950,80900,N",
        "--column TOTAL --unit MW",
        60,
        [80_100.5, 80_900],
    ),
    "ERCOT's native load": (
        "Hour Ending,COAST,EAST,ERCOT|"
        "07/16/2024 17:00,21000.5,2900,80100.5|07/16/2024 18:00,20900,2950,80900",
        "--column ERCOT --unit MW",
        60,
        [80_100.5, 80_900],
    ),
    "quarters of an hour in MWh": (
        "DeliveryDate,DeliveryHour,DeliveryInterval,Load MWh,DSTFlag|"
        + "|".join(f"07/16/2024,17,{n + 1},{mwh},N" for n, mwh in enumerate([200, 203, 202, 201])),
        "",
        15,
        [800, 812, 808, 804],
    ),
    "PJM's metered load": (
        "datetime_beginning_utc,datetime_beginning_ept,nerc_region,mkt_region,zone,load_area,mw,"
        "is_verified|"
        + "|".join(
            f"7/16/2024 {hour + 4}:00:00 PM,7/16/2024 {hour}:00:00 PM,{area},{mw + hour},True"
            for hour in (5, 6)
            for area, mw in (("SERC,SOUTH,DOM,DOM", 22_000), ("RTO,RTO,RTO,RTO", 151_000))
        ),
        "--where load_area=RTO",
        60,
        [151_005, 151_006],
    ),
}


@pytest.mark.parametrize("name", DOWNLOADS)
def test_a_download_is_imported_in_megawatts_with_its_own_intervals(tmp_path, name):
    text, options, minutes, loads = DOWNLOADS[name]
    (file := tmp_path / "download").write_text(text.replace("|", "\n"))
    done = run("import", file, "--as", "grid:pjm", *shlex.split(options))
    rows = [line.split(",") for line in done.stdout.splitlines()[1:]]
    assert [parse_time(t) - JULY for t, _ in rows] == [60 * minutes * n for n in range(len(loads))]
    assert [float(load) for _, load in rows] == pytest.approx(loads)
    assert "Warning" not in done.stderr


@pytest.mark.slow
def test_a_daemons_trace_replays_and_plays_with_the_grids_past_and_its_quarters(rig, tmp_path):
    def quarters(start, end):
        loads = {t: load_from(t) + (t % HOUR == 1800) * 500 for t in range(start, end, 900)}
        return SERIES, [{"time": t, "duration": 900, "value": load} for t, load in loads.items()]

    start, end, trace = T0 + 20 * HOUR, T0 + 25 * HOUR, tmp_path / "trace.csv"
    sections = {"grid_peak": [PUBLISHED["grid_peak"][0] | {"interval": "15m"}]}
    (folder := tmp_path / "first").mkdir()
    with Stored(folder, end, **sections) as first:
        first.deliver(quarters(start - 9 * DAY, start))
        for hour in range(start, end, HOUR):
            first.decide(hour)
            first.deliver(quarters(hour, hour + HOUR))
    run("history", "-c", first.path, "--trace", trace)
    statement = json.loads(run("report", "-c", first.path, "--json").stdout)
    assert [parse_time(each["time"]) for each in statement["grid_peaks"]] == [T0 + DAY - 1800]

    replay = run("replay", "-c", first.path, "--trace", trace, "--policy", "fairobd", "--json")
    (replayed,) = json.loads(replay.stdout)["policies"]
    assert replayed["grid"] * 5 == pytest.approx(statement["grid"])

    rig.start(**sections)
    run("publish", "-c", rig.config, "--trace", trace)
    span = start - 9 * DAY, end, SERIES, 900
    assert stored(rig.config, *span) == stored(first.path, *span)
    played = json.loads(run("report", "-c", rig.config, "--json").stdout)
    assert played["bill"] == pytest.approx(statement["bill"])
