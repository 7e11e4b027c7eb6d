"""The grid's peaks on the bill. All amounts are worked out by hand."""

import json

import pytest

from fairobd.times import format_time, parse_time
from tests.store.test_store import execute
from tests.support.cli import assert_verified, refusal, run
from tests.support.fleets import HOUR, ROOT, write_config
from tests.support.grids import DAY, JUNE, rule
from tests.support.statements import CHEAPEST, doubts, report
from tests.support.stores import Stored

ALONE = {"site": [{"name": "a", "capacity": 40}]}


def fleet(**changes):
    return CHEAPEST | {"grid_peak": [rule(**changes)]}


def hourly(first_hour, hours, peaks, **more):
    """A flat load of 1,000 MW, but for `peaks` by their hour."""
    loads = {hour: peaks.get(hour, 1000) for hour in range(first_hour, first_hour + hours)}
    return "grid/g", [{"time": JUNE + h * HOUR, "value": x} | more for h, x in loads.items() if x]


def decide(stored, hour, workload):
    """Site b is the cheaper. So site a gets what is above 20, and half under the baseline."""
    stored.now = JUNE + (hour + 1) * HOUR
    return stored.decide(JUNE + hour * HOUR, workload, (60, 20), (10, 10), "ab")


def run_through(stored, hours):
    """In hour h, site a draws 1 + h / 10 MW, and 10.5 + h / 20 under the baseline."""
    for hour in hours:
        decide(stored, hour, 21 + hour / 10)


@pytest.fixture
def stored(tmp_path):
    with Stored(tmp_path, now=JUNE, **fleet()) as running:
        run_through(running, range(8))
        yield running


def test_a_peak_is_provisional_until_a_higher_one_or_the_operator_replaces_it(stored):
    stored.deliver(hourly(0, 8, {2: 1050}))
    statement = report(stored)
    (line,) = statement["grid_peaks"]
    assert (line["time"], line["provisional"], line["grid_mw"]) == (
        "2026-06-01T02:00:00Z",
        True,
        1050,
    )
    assert (line["power_kw"], line["baseline"]["power_kw"]) == pytest.approx((1200, 10_600))
    assert (statement["grid"], statement["baseline"]["grid"]) == pytest.approx((18_000, 159_000))
    energy = sum(60 * (1 + hour / 10) + 20 * 20 for hour in range(8))
    assert (statement["bill"], doubts(statement)) == (pytest.approx(energy + 18_000), [])
    assert "provisional, estimated" in run("report", "-c", stored.path).stdout
    assert (
        "1,200.0 kW (estimated) at $60.00" in run("report", "-c", stored.path, "--site", "a").stdout
    )
    assert report(stored, "--site", "b")["grid"] == 0

    stored.deliver(hourly(6, 1, {6: 1060}))
    assert report(stored)["grid"] == pytest.approx(1.6 * 15_000)
    assert report(stored, "--to", JUNE + 6 * HOUR)["grid"] == 0

    write_config(stored.folder, **fleet(declared=["2026-05-31T23:00:00-05:00"]))
    (line,) = report(stored)["grid_peaks"]
    assert (line["provisional"], line["amount"]) == (False, pytest.approx(1.4 * 15_000))


def test_peaks_that_the_newest_file_does_not_declare_are_not_billed(tmp_path):
    declared = ["2026-06-01T01:00:00Z", "2026-06-02T01:00:00Z"]
    with Stored(tmp_path, now=JUNE, **fleet(highest=2, declared=declared)) as stored:
        run_through(stored, [0, 1, 2, 95])
        stored.deliver(hourly(0, 96, {2: 1050}))
        write_config(tmp_path, **fleet())
        statement = report(stored)
    assert [line["time"] for line in statement["grid_peaks"]] == ["2026-06-01T02:00:00Z"]
    assert statement["grid"] == pytest.approx(1.2 * 15_000)


JULY = 30 * 24  # In hours.


@pytest.mark.parametrize("is_reloaded", [False, True])
@pytest.mark.parametrize(
    ("changes", "in_july"),
    [
        ({"months": "jan-dec", "interval": "30m"}, 4 * 5_000),
        ({"months": "aug"}, 0),
        ({"timezone": "Etc/GMT+2"}, 4 * 15_000),  # July now begins two hours later.
        ({"highest": 2}, 4 * 7_500),
        ({"holidays": []}, 4 * 15_000),
    ],
)
def test_an_edit_applies_to_the_open_month_and_not_to_one_that_is_over(
    tmp_path, is_reloaded, changes, in_july
):
    """Site a draws 2 MW in June's peak, 3 MW in a holiday's higher load, and 4 MW in July's."""
    before = {"holidays": ["2026-06-02"]}
    with Stored(tmp_path, now=JUNE, **fleet(**before)) as stored:
        for hour, workload in {2: 22, 26: 23, JULY + 2: 20, JULY + 3: 24}.items():
            decide(stored, hour, workload)
        stored.deliver(hourly(0, JULY + 4, {2: 1040, 26: 1050, JULY + 3: 1030}))
        if is_reloaded:
            stored.restart(**fleet(**before | changes))
            decide(stored, JULY + 4, 20)
        write_config(tmp_path, **fleet(**before | changes))
        assert report(stored, "--to", JUNE + 20 * DAY)["grid"] == pytest.approx(2 * 15_000)
        assert report(stored)["grid"] == pytest.approx(2 * 15_000 + in_july)


@pytest.mark.parametrize(
    ("wrong", "right", "declared", "in_june"),
    [
        ({}, {"highest": 2}, ["01T02:00", "02T02:00"], (2 + 3) * 7_500),
        ({"months": "jul-sep"}, {}, ["01T02:00"], 2 * 15_000),
        ({}, {"interval": "15m", "months": "jan-dec"}, ["01T02:45"], 2 * 5_000),
        ({}, {"interval": "15m", "months": "jan-dec"}, ["01T02:00"], 2 * 15_000),  # This one fits.
    ],
)
def test_declared_peaks_that_the_old_rule_cannot_have_had_correct_it(
    tmp_path, wrong, right, declared, in_june
):
    with Stored(tmp_path, now=JUNE, **fleet(**wrong)) as stored:
        for hour, workload in {2: 22, 26: 23, JULY + 2: 20, JULY + 3: 20}.items():
            decide(stored, hour, workload)
        write_config(tmp_path, **fleet(**right, declared=[f"2026-06-{x}:00Z" for x in declared]))
        assert report(stored, "--to", JUNE + 20 * DAY)["grid"] == pytest.approx(in_june)


def test_a_month_that_is_over_keeps_the_peak_that_was_last_declared_for_it(tmp_path):
    with Stored(tmp_path, now=JUNE, **fleet()) as stored:
        run_through(stored, [0, 1, 2, 3, JULY - 1, JULY])
        stored.deliver(hourly(0, 4, {2: 1050}))
        edits = [["2026-06-01T01:00:00Z"], [], ["2026-06-01T03:00:00Z"], []]
        for hour, (declared, megawatts) in enumerate(zip(edits, [1.1, 1.1, 1.3, 1.3], strict=True)):
            stored.restart(**fleet(declared=declared))
            decide(stored, JULY + 1 + hour, 20)
            (line,) = report(stored)["grid_peaks"]
            assert (line["provisional"], line["amount"] / 15_000) == (
                False,
                pytest.approx(megawatts),
            )


def test_a_forecast_sets_no_peak_and_replaces_no_load(stored):
    stored.deliver(hourly(0, 8, {2: 1050}), hourly(9, 1, {9: 1500}))
    stored.deliver(hourly(2, 3, {2: 900, 4: 1500}, issued=JUNE))
    run_through(stored, range(8, 11))
    stored.restart()
    assert [line["grid_mw"] for line in report(stored)["grid_peaks"]] == [1050]


def test_a_short_interval_is_billed_at_what_the_meter_read_in_it(tmp_path):
    site = [CHEAPEST["site"][0] | {"tax": 0.1}, CHEAPEST["site"][1]]
    with Stored(tmp_path, now=JUNE, **fleet(interval="15m") | {"site": site}) as stored:
        run_through(stored, [0])
        for series, values in {
            "grid/g": (980, 990, 1000, 990),
            "usage/a": (1, 1, 1.4, 0.6),
        }.items():
            quarters = [{"time": JUNE + 900 * n, "value": x} for n, x in enumerate(values)]
            stored.deliver((series, [each | {"duration": 900} for each in quarters]))
        statement = report(stored)
    (line,) = statement["grid_peaks"]
    assert (line["time"], line["metered"]) == ("2026-06-01T00:30:00Z", True)
    assert statement["grid"] == pytest.approx(1.4 * 15_000)
    assert statement["tax"] == pytest.approx(0.1 * (60 + 1.4 * 15_000))


def test_a_reading_that_is_longer_than_the_peak_is_a_doubt(tmp_path):
    """Site a is idle in the peak, and draws 8 MW in the other three hours."""
    with Stored(tmp_path, now=JUNE, **fleet()) as stored:
        for hour, workload in enumerate([28, 28, 20, 28]):
            decide(stored, hour, workload)
        long_reading = {"time": JUNE, "value": 6, "duration": 4 * HOUR}
        stored.deliver(hourly(0, 4, {2: 1050}), ("usage/a", long_reading))
        (doubt,) = report(stored)["doubts"]
    assert doubt["kind"] == "flattened_grid_peak"
    assert "about $90,000 less" in doubt["message"]


@pytest.mark.parametrize(
    ("interval", "megawatts", "expected"), [("1h", 1, ["coarse_grid_peak"]), ("15m", 1.4, [])]
)
def test_an_interval_that_is_shortened_after_a_peak_is_a_doubt(
    tmp_path, interval, megawatts, expected
):
    with Stored(tmp_path, now=JUNE, **fleet(interval=interval)) as stored:
        run_through(stored, [0])
        quarters = enumerate([1, 1, 1.4, 0.6])
        stored.deliver(
            (
                "usage/a",
                [{"time": JUNE + 900 * n, "value": x, "duration": 900} for n, x in quarters],
            )
        )
        write_config(tmp_path, **fleet(interval="15m", declared=["2026-06-01T00:30:00Z"]))
        statement = report(stored)
    assert statement["grid"] == pytest.approx(megawatts * 15_000)
    assert [kind for kind in doubts(statement) if "grid" in kind] == expected


@pytest.mark.parametrize(
    ("loads", "hour", "expected"),
    [
        ({0: 1050, 1: None, 2: None}, 0, ["grid_gaps"]),
        ({0: 800, 1: 800, 2: None, 3: 800, 4: 900}, 5, []),  # The gap lies far below the peak.
        ({3: 1400}, 3, ["wild_grid_peak"]),
        ({3: 1_000_000, 5: 1050}, 5, ["grid_gaps"]),  # It is in kW.
    ],
)
def test_a_gap_or_a_wild_reading_is_a_doubt_until_the_peak_is_declared(
    stored, loads, hour, expected
):
    stored.deliver(hourly(0, 8, loads))
    statement = report(stored)
    assert (doubts(statement), statement["grid"]) == (expected, pytest.approx(15_000 + 1500 * hour))
    write_config(stored.folder, **fleet(declared=["2026-06-01T01:00:00Z"]))
    assert (doubts(report(stored)), report(stored)["grid"]) == ([], pytest.approx(16_500))


def test_a_fault_that_lasts_for_hours_is_a_doubt_too(stored):
    stored.now = JUNE + 3 * DAY
    stored.deliver(hourly(0, 72, dict.fromkeys(range(2, 6), 2000)))
    assert "wild_grid_peak" in doubts(report(stored))


def test_a_grid_that_never_reports_is_a_doubt_and_not_a_bill_of_nothing(stored):
    assert "unknown for g from 2026-06-01 00:00 UTC" in report(stored)["doubts"][0]["message"]


def replayed(folder, first, count, peaks, *options, **changes):
    """Site a alone carries 1 MW times the day of the month."""
    rows = ["time,workload,price:a,health:a,grid:g"]
    for time in map(
        format_time, range(int(parse_time(first)), int(parse_time(first)) + count * DAY, HOUR)
    ):
        rows.append(f"{time},{int(time[8:10])},0,1,{peaks.get(time[5:13], 1000)}")
    (trace := folder / "trace.csv").write_text("\n".join(rows))
    path = write_config(folder, **ALONE, grid_peak=[rule(**changes)])
    done = run("replay", "--json", "-c", path, "--trace", trace, "--policy=proportional", *options)
    result = json.loads(done.stdout)
    return result["policies"][0]["grid"] * result["rounds"]


@pytest.mark.parametrize("options", [[], ["--window=48"], ["--live"]])
def test_a_seasons_peaks_fall_on_separate_working_days_of_its_own_zone(tmp_path, options):
    peaks = {
        "06-30T20": 1040,
        "07-01T02": 1030,  # That is still 30 June in New York.
        "07-02T20": 1020,
        "07-03T20": 1060,  # A holiday.
        "07-04T20": 1060,  # A Saturday.
    }
    season = {"highest": 2, "each": "season", "days": "mon-fri", "holidays": ["2026-07-03"]}
    season |= {"timezone": "America/New_York"}
    paid = replayed(tmp_path, "2026-06-29T04:00:00Z", 8, peaks, *options, **season)
    assert paid == pytest.approx(60 * 1000 * (30 + 2) / 2)


@pytest.mark.parametrize("command", [["replay"], ["sweep", "--grid=cost.fairness=1"]])
def test_a_replay_that_lacks_a_part_of_the_season_says_so(tmp_path, command):
    replayed(tmp_path, "2026-06-10T00:00:00Z", 1, {})
    files = "-c", write_config(tmp_path, **ALONE, grid_peak=[rule()]), "--trace"
    done = run(*command, "--json", *files, tmp_path / "trace.csv", "--policy=proportional")
    assert "unknown for g from 2026-06-01 00:00 UTC to 2026-06-10 00:00 UTC" in done.stderr


def test_a_season_may_pass_new_year_and_a_year_may_have_two(tmp_path):
    peaks = {"12-31T08": 1040, "01-02T08": 1050}
    paid = replayed(tmp_path, "2026-12-30T00:00:00Z", 5, peaks, months="dec-feb,jul", each="season")
    assert paid == pytest.approx(60 * 1000 * 2 / 2)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"published": False}, "The grid g has no source of its load"),
        ({"per_kw_year": {"z": 1}}, "no [[site]] is named 'z'"),
        ({"per_kw_year": 60}, "like { texas = 60 }"),
        ({"each": "season", "months": "jul", "days": "tue", "highest": 5}, "lower highest"),
        ({"interval": "7m"}, "interval must be"),
        ({"timezone": "Australia/Lord_Howe"}, "change by whole hours"),
        ({"months": []}, "months is empty"),
        ({"declared": ["2026-06-23T17:00:00"]}, "has no offset"),
        ({"declared": ["2026-06-23T17:15:00Z"]}, "not the start of an interval of 1h"),
        ({"declared": ["2026-05-23T17:00:00Z"]}, "rule that day out"),
        ({"declared": ["2026-06-23T17:00:00Z", "2026-06-24T17:00:00Z"]}, "but highest is 1"),
        ({"highest": 2, "declared": ["2026-06-23T17:00:00Z", "2026-06-23T18:00:00Z"]}, "only one"),
    ],
)
def test_check_refuses_what_cannot_be_billed(tmp_path, changes, words):
    assert words in refusal("check", "-c", write_config(tmp_path, **fleet(**changes)))


def test_check_refuses_rounds_that_outlast_the_chances(tmp_path):
    path = write_config(tmp_path, **fleet(), fleet={"round": "1d"})
    assert "rounds of 12h or less" in refusal("check", "-c", path)


def test_check_says_what_a_peak_costs_and_replay_needs_the_grids_column(tmp_path):
    path = write_config(tmp_path, **fleet())
    assert "15,000" in run("check", "-c", path).stdout
    (trace := tmp_path / "t.csv").write_text(
        "time,workload,price:a,price:b\n2026-06-01T00:00Z,1,1,1"
    )
    assert "no column 'grid:g'" in refusal("replay", "-c", path, "--trace", trace)


def test_a_stored_fleet_keeps_its_grids_load_its_limits_and_its_scheduled_orders(tmp_path):
    execute((ROOT / "tests/store/formats/0008-grid.sql").read_text())(tmp_path / "fairobd.db")
    with Stored(tmp_path, now=JUNE + 3 * HOUR, **fleet()) as stored:
        assert_verified(stored.path, 3)
        assert report(stored)["grid"] == pytest.approx((21.2 - 15) * 15_000)
        assert [decide(stored, hour, 25)["sites"]["b"]["allocation"] for hour in (3, 5)] == [15, 12]
