"""`fairobd report --site`, and the notes on a tariff."""

import csv
import json
import re

import pytest

from fairobd.times import parse_time
from fairobd.views.figures import in_whole_cents
from tests.support.charges import EVENINGS, site
from tests.support.cli import refusal, run
from tests.support.fleets import HOUR, write_config
from tests.support.statements import CHEAPEST, decide, report, status
from tests.support.stores import Stored

NOTE = "Left out: <b>reactive</b> power."
PUNE = site(
    "pune",
    {"per_kw": 7.123, "tiers": [{"up_to_kw": 4000, "per_kw": 9}]},
    {"per_kw": 12, "periods": EVENINGS * 4, "minimum_kw": 15_000},
    timezone="Asia/Kolkata",
    billing_day=15,
    fixed_per_month=400,
    tax=0.07,
    contract=[{"mw": 4, "price": 45, "resale": False}],
    energy_charge=[{"per_kwh": 0.011, "tiers": [{"up_to_kwh": 1e6, "per_kwh": 0.02}]}],
    tariff_notes=[NOTE],
)
# From 15 May to 14 June, 744 hours at 10 MW and a price of 20.
LINES = [
    7440 * 20,
    4000 * 9 + 6000 * 7.123,
    15_000 * 12,
    1e6 * 0.02,
    6.44e6 * 0.011,
    2976 * 45,
    -2976 * 20,
    400,
]
LINES.append(0.07 * sum(LINES))
MAY = "--site", "pune", "--month", "2026-05"


def two_months(folder, **edit):
    """The site's months start half-way through a round, which has another load each time."""
    sections = {"site": [PUNE, site("b")], "policy": {"kind": "proportional"}}
    with Stored(folder, **sections) as stored:
        for time, workload in (
            ("05-14T17", 36),
            ("05-14T18", 20),
            ("06-14T19", 38),
            ("06-20T00", 20),
            ("07-28T00", 20),
        ):
            stored.now = start = int(parse_time(f"2026-{time}:00Z"))
            if edit and time == "06-20T00":
                stored.restart(**sections | {"site": [PUNE | edit, site("b")]})
            stored.controller.pass_over_until(start)
            stored.decide(start, workload, (20, 60), (10, 10), ["pune", "b"])
            for name, value in {"pune": 20, "b": 60}.items():
                ahead = {"time": start + HOUR, "value": value, "duration": 40 * 24 * HOUR}
                stored.deliver((f"price/{name}", ahead))
    return stored


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return two_months(tmp_path_factory.mktemp("invoice"))


def amounts_in(text):
    found = re.findall(r"(−?)\$([\d,]+\.\d\d) +−?\$[\d,]+\.\d\d *$", text, re.M)
    return [round(100 * float(x.replace(",", ""))) * (-1 if sign else 1) for sign, x in found]


def test_a_month_has_a_line_for_each_part_and_the_keys_of_the_fleets_statement(stored, tmp_path):
    own, fleet = report(stored, *MAY, "--csv", tmp_path / "may.csv"), report(stored)
    assert (own["from"], own["to"]) == ("2026-05-14T18:30:00Z", "2026-06-14T18:30:00Z")
    assert [line["amount"] for line in own["lines"]] == pytest.approx(LINES)
    assert own["bill"] == pytest.approx(sum(LINES))
    assert (own["rounds"], own["energy_mwh"]["estimated"]) == (744, pytest.approx(7440))
    assert own["burden"]["b"] == 0 < own["burden"]["pune"]
    assert own.keys() - fleet.keys() == {"site", "lines"}
    assert fleet.keys() <= own.keys()
    with (tmp_path / "may.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {row["site"] for row in rows} == {"pune"}
    assert sum(float(row["bill"]) for row in rows) == pytest.approx(own["bill"])


def test_a_bare_date_is_the_sites_own_and_a_contract_beside_tiers_gets_a_caveat(stored):
    own = report(stored, "--site=pune", "--from=2026-05-15", "--to=2026-06-15")
    assert own == report(stored, *MAY)
    assert "counts that power twice" in own["caveats"][0]
    assert "counts that power twice" in run("check", "-c", stored.path).stdout


def test_it_fits_a_hundred_columns_in_local_time_and_adds_up(stored):
    printed = run("report", "-c", stored.path, *MAY).stdout
    assert max(map(len, printed.splitlines())) <= 100
    assert "2026-05-15 00:00 IST to 2026-06-15 00:00 IST" in printed
    *lines, total = amounts_in(printed)
    assert (len(lines), sum(lines), total) == (len(LINES), total, round(100 * sum(LINES)))
    for words in ("4,000.0 kW at $9.00 + 6,000.0 kW at $7.123", "The minimum is billed", NOTE):
        assert words in " ".join(printed.split())


@pytest.mark.parametrize("edit", [{}, {"billing_day": 1}, {"billing_day": 25}])
def test_the_months_follow_one_another_and_the_sites_add_up_to_the_fleet(tmp_path, edit):
    stored = two_months(tmp_path, **edit)
    months = [report(stored, "--site=pune", f"--month=2026-0{n}") for n in (4, 5, 6, 7)]
    assert [each["to"] for each in months[:-1]] == [each["from"] for each in months[1:]]
    fleet = report(stored)
    assert sum(each["bill"] for each in months) == pytest.approx(fleet["sites"]["pune"]["bill"])
    *sites, total = amounts_in(run("report", "-c", stored.path).stdout.split("What to do next")[1])
    assert (len(sites), sum(sites), total) == (2, total, round(100 * fleet["bill"]))


def test_each_line_keeps_a_title_of_its_own_after_the_tax_is_edited(tmp_path):
    lines = report(two_months(tmp_path, tax=0.09), "--site=pune", "--month=2026-06")["lines"]
    titles = [line["title"] for line in lines]
    assert len(set(titles)) == len(titles)
    assert titles[-2:] == ["Tax, 2026-06-15 to 2026-06-20", "Tax, 2026-06-20 to 2026-07-14"]


@pytest.mark.parametrize("amounts", [[0.004] * 9, [0.006] * 9, [1.005, -2.004, 7]])
def test_rounded_amounts_add_up_and_none_is_a_cent_off(amounts):
    rounded = in_whole_cents(amounts)
    assert sum(rounded) == pytest.approx(round(sum(amounts), 2))
    assert rounded == pytest.approx(amounts, abs=0.00999)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--month", "2026-05"], "--month needs --site"),
        (["--site", "puna"], "Did you mean 'pune'"),
        (["--site", "pune", "--month", "May"], "like 2026-05"),
        (["--site", "pune", "--month", "2025-05"], "No stored round"),
        ([*MAY, "--from", "2026-05-01"], "does not go with --from"),
        (["--site", "pune", "--community", "b"], "do not go with --community"),
    ],
)
def test_mistakes_name_their_remedy(stored, options, words):
    assert words in refusal("report", "-c", stored.path, *options)


@pytest.mark.slow
def test_the_page_has_the_lines_and_fits_a_phone(stored, tmp_path, page):
    run("report", "-c", stored.path, *MAY, "--html", tmp_path / "may.html")
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto((tmp_path / "may.html").as_uri())
    *lines, total = amounts_in(page.inner_text("#breakdown").replace("\t", " "))
    assert (len(lines), sum(lines)) == (len(LINES), total)
    assert NOTE in page.inner_text(".findings")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_a_note_goes_with_the_stores_savings_for_as_long_as_its_rounds_do(tmp_path):
    with Stored(
        tmp_path, **CHEAPEST | {"site": [site("a", tariff_notes=[NOTE]), site("b")]}
    ) as stored:
        decide(stored, 0)
        stored.restart(**CHEAPEST)
        decide(stored, 1)
        for command in ("report", "status"):
            assert f"The tariff of a: {NOTE}" in run(command, "-c", stored.path).stdout
        assert status(stored)["account"]["caveats"] == [f"The tariff of a: {NOTE}"]
    assert report(stored, "--site", "b")["caveats"] == []
    assert report(stored, "--from", "2026-01-05T01:00Z")["caveats"] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        ["replay", "--policy=fairobd"],
        ["sweep", "--grid=cost.fairness=1,2", "--workers=1"],
        ["tune", "--burden-cut=-1", "--moves=1"],
    ],
    ids=lambda command: command[0],
)
def test_a_note_goes_with_every_backtest(tmp_path, command):
    path = write_config(tmp_path, site=[site("a", tariff_notes=[NOTE]), site("b")])
    trace = tmp_path / "trace.csv"
    rows = (f"2026-01-05T0{hour}:00Z,20,20,60,10,10" for hour in range(4))
    trace.write_text("\n".join(["time,workload,price:a,price:b,health:a,health:b", *rows]))
    arguments, page = (*command, "-c", path, "--trace", trace), tmp_path / "page.html"
    done = run(*arguments, *(["--report", page] if command[0] != "tune" else []))
    assert NOTE in done.stdout + done.stderr
    assert json.loads(run(*arguments, "--json").stdout)["caveats"] == [f"The tariff of a: {NOTE}"]
    assert command[0] == "tune" or "Left out: &lt;b&gt;reactive" in page.read_text()
