"""What `fairobd tariff` makes of a tariff. All of these tariffs are made up."""

import json
import os
import random
import re
import subprocess
import sys
import tomllib
from datetime import UTC, datetime
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest

from fairobd.config.file import Config
from fairobd.inputs.tariffs.periods import is_in_period
from fairobd.inputs.tariffs.tariff import Tariff
from tests.support.cli import refusal, run
from tests.support.fleets import write_config

SITE = {"name": "a", "capacity": 2, "pue": 1.2, "idle_mw": 0.1}  # 2,500 kW when it is full.
SUMMER = (6, 7, 8, 9)


def schedule(period_at=lambda month, hour: 0):
    return [[period_at(month, hour) for hour in range(24)] for month in range(1, 13)]


def rates(*prices):
    return [[{"rate": price}] for price in prices]


AFTERNOONS = schedule(lambda month, hour: int(month in SUMMER and 12 <= hour < 18))
ENERGY = {
    "energyratestructure": [[{"rate": 0.05, "adj": 0.001, "unit": "kWh"}], [{"rate": 0.2}]],
    "energyweekdayschedule": AFTERNOONS,
    "energyweekendschedule": schedule(),
}
TIMED = {
    "demandratestructure": [[{"rate": 0}], [{"rate": 12, "adj": 0.5}]],
    "demandweekdayschedule": AFTERNOONS,
    "demandweekendschedule": schedule(),
}
FLAT = {"flatdemandstructure": rates(7), "flatdemandmonths": [0] * 12}
SEASONAL = {
    "flatdemandstructure": rates(10.1, 4, 6.3, 4),
    "flatdemandmonths": [1, 1, 3, 3, 2, 0, 0, 0, 0, 2, 1, 1],
}
TARIFF = {"utility": "Valley Power", "name": "Large", **ENERGY, **TIMED, **FLAT}

PEAK = {"months": "jun-sep", "days": "mon-fri", "start": "12:00", "end": "18:00"}
CHARGES = [
    {"per_kw": 7, "interval": "15m"},
    {"per_kw": 12.5, "periods": [PEAK], "interval": "15m"},
]
FEED = {"kind": "tariff", "series": "price/a", "value": 51, "periods": [PEAK | {"value": 200}]}


@pytest.fixture
def command(tmp_path):
    def arguments(tariff, site=SITE, **sections):
        file = tmp_path / "tariff.json"
        file.write_text(tariff if isinstance(tariff, str) else json.dumps(tariff))
        config = write_config(tmp_path, site=[site], **sections)
        return "tariff", file, "--config", config, "--site", "a", "--timezone", "UTC"

    return arguments


@pytest.fixture
def read(command):
    def imported(tariff, **sections):
        done = run(*command(tariff, **sections))
        printed = tomllib.loads(done.stdout)
        return SimpleNamespace(
            config=Config.model_validate(printed | {"fleet": {"name": "f"}}),
            site=printed["site"][0],
            charges=printed["site"][0].get("demand_charge", []),
            feed=printed.get("feed", [None])[0],
            notes=done.stderr,
        )

    return imported


def in_bulk_spelling(tariff):
    names = {"name": "rateName", "utility": "utilityName", "flatdemandmonths": "flatDemandMonths"}
    for kind, day in product(("energy", "demand"), ("Weekday", "Weekend")):
        names[f"{kind}{day.lower()}schedule"] = f"{kind}{day}Sched"
    bulk = {names[key]: value for key, value in tariff.items() if key in names}
    for stem in ("energyRate", "demandRate", "flatDemand"):
        periods = tariff[f"{stem.lower()}structure"]
        bulk[f"{stem}Strux"] = [{f"{stem}Tiers": tiers} for tiers in periods]
    return bulk | {"_id": {"$oid": "5a"}, "effectiveDate": {"$date": {"$numberLong": "1000"}}}


def with_numbers(tariff, whole, fractional):
    return json.loads(json.dumps(tariff), parse_int=whole, parse_float=fractional)


SPELLINGS = {
    "bare": TARIFF,
    "reply": {"items": [TARIFF]},
    "list": [TARIFF],
    "reply as a string": json.dumps(json.dumps({"items": [TARIFF]})),
    "bulk": [in_bulk_spelling(TARIFF)],
    "both": TARIFF | in_bulk_spelling(TARIFF) | {"flatDemandUnits": "kW"},
    "mongo": with_numbers(
        in_bulk_spelling(TARIFF), lambda n: {"$numberInt": n}, lambda n: {"$numberDouble": n}
    ),
    "text": with_numbers(TARIFF, str, " {} ".format),
    "floats": with_numbers(TARIFF, float, float),
    "empty fields": TARIFF | {"coincidentratestructure": [], "mincharge": None, "enddate": ""},
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_settings(read, spelling):
    found = read(SPELLINGS[spelling])
    assert (found.charges, found.feed) == (CHARGES, FEED)
    assert found.config.full_draw("a") == pytest.approx(2.5)
    assert found.notes.count("Left out") == 1  # The holidays.
    assert "Warning" not in found.notes


def test_hours_are_merged_and_split_at_midnight(read):
    nights = schedule(lambda month, hour: int((month > 10 or month < 4) and not 6 <= hour < 22))
    found = read(TIMED | {"demandweekdayschedule": nights, "demandweekendschedule": nights})
    assert found.charges[0]["periods"] == [
        {"months": "nov-mar", "start": "00:00", "end": "06:00"},
        {"months": "nov-mar", "start": "22:00", "end": "24:00"},
    ]
    assert found.feed is None
    assert "no energy rates" in found.notes


@pytest.mark.parametrize("seed", range(3))
def test_any_schedule_holds_in_every_hour_of_a_year(read, seed):
    dice = random.Random(seed)
    weekday, weekend = (schedule(lambda month, hour: dice.choice((0, 1, 1, 1, 2))) for _ in "12")
    tariff = {"energyratestructure": rates(0.03, -0.01, 0), "demandratestructure": rates(5, 5, 2)}
    for kind in ("energy", "demand"):
        tariff |= {f"{kind}weekdayschedule": weekday, f"{kind}weekendschedule": weekend}
    config = read(tariff).config
    hours = np.arange(0.0, 365 * 86400, 3600)
    moments = [datetime.fromtimestamp(hour, UTC) for hour in hours]
    periods = np.array(
        [(weekday if at.weekday() < 5 else weekend)[at.month - 1][at.hour] for at in moments]
    )
    prices = Tariff.of(config.feed[0], config).values_at(hours)
    assert (prices == np.array([30, -10, 0])[periods]).all()
    assert [charge.per_kw for charge in config.site[0].demand_charge] == [5, 5, 2]
    for index, charge in enumerate(config.site[0].demand_charge):
        covering = sum(is_in_period(period, hours).astype(int) for period in charge.periods)
        assert (covering == (periods == index)).all()


def test_each_flat_rate_is_one_charge_for_its_months(read):
    assert read(SEASONAL | {"demandwindow": 30}).charges == [
        {"per_kw": 4, "periods": [{"months": "nov-apr"}], "interval": "30m"},
        {"per_kw": 6.3, "periods": [{"months": "may,oct"}], "interval": "30m"},
        {"per_kw": 10.1, "periods": [{"months": "jun-sep"}], "interval": "30m"},
    ]
    found = read(SEASONAL, site=SITE | {"billing_day": 15})
    assert (found.site["seasons"], "spans two seasons" in found.notes) == ("prorated", True)
    assert read(SEASONAL, site=SITE | {"seasons": "both"}).site["seasons"] == "both"


def test_one_period_needs_no_schedule(read):
    found = read({"energyratestructure": rates(0.07), "demandratestructure": rates(3)})
    assert found.feed == {"kind": "tariff", "series": "price/a", "value": 70}
    assert found.charges == [{"per_kw": 3, "interval": "15m"}]
    assert "energyweekendschedule is missing" in found.notes


IN_SUMMER = [month in SUMMER for month in range(1, 13)]


@pytest.mark.parametrize(
    ("fields", "keys"),
    [
        ({"lookbackpercent": 0.8, "lookbackrange": 6}, {"ratchet_months": 6}),
        ({"lookbackPercent": "0.8", "lookbackMonths": [False] * 12}, {}),
        ({"lookbackpercent": 80}, {}),
        ({"lookbackpercent": 0.8, "lookbackmonths": IN_SUMMER}, {"ratchet_season": "jun-sep"}),
        ({"demandratchetpercentage": [0.8 * n for n in IN_SUMMER]}, {"ratchet_season": "jun-sep"}),
    ],
)
def test_a_ratchet_covers_the_flat_charge(read, fields, keys):
    found = read(TARIFF | fields)
    assert found.charges == [CHARGES[0] | {"ratchet": 0.8, "ratchet_months": 11} | keys, CHARGES[1]]
    assert "at least 80%" in found.notes
    assert "applied to the flat demand charge" in found.notes


def test_without_a_flat_charge_a_ratchet_covers_the_others(read):
    found = read(TIMED | {"lookbackpercent": 0.5})
    assert found.charges == [CHARGES[1] | {"ratchet": 0.5, "ratchet_months": 11}]
    assert "each charge by time of use" in found.notes


def test_a_seasonal_rate_with_a_ratchet_is_written_in_layers(read):
    found = read(SEASONAL | {"lookbackpercent": 0.5})
    assert [(each["per_kw"], each.get("periods"), each["ratchet"]) for each in found.charges] == [
        (4, None, 0.5),
        (2.3, [{"months": "may-oct"}], 0.5),
        (3.8, [{"months": "jun-sep"}], 0.5),
    ]
    assert "$3.8 a kW for jun-sep does not see the peaks of oct-may" in found.notes
    only_summer = {"lookbackpercent": 0.5, "lookbackmonths": IN_SUMMER}
    assert "Inexact" not in read(SEASONAL | only_summer).notes


def tiers(*limits):
    """The rate of each is its number, in cents."""
    return [
        {"rate": index / 100, "max": limit, "unit": unit}
        for index, (limit, unit) in enumerate(limits, 1)
    ]


@pytest.mark.parametrize(
    ("unit", "keys"),
    [
        ("kWh", {"up_to_kwh": 9}),
        (None, {"up_to_kwh": 9}),
        ("kWh daily", {"up_to_kwh": 9, "daily": True}),
        ("kWh/kW", {"up_to_kwh_per_kw": 9}),
        ("kWh/kW daily", {"up_to_kwh_per_kw": 9, "daily": True}),
    ],
)
def test_energy_tiers_become_an_energy_charge_in_their_own_hours(read, unit, keys):
    found = read(
        ENERGY | {"energyratestructure": [[{"rate": 0.05}], tiers((9, unit), (1e38, unit))]}
    )
    tier = keys | {"per_kwh": 0.01}
    assert found.site["energy_charge"] == [{"per_kwh": 0.02, "tiers": [tier], "periods": [PEAK]}]
    assert found.feed == FEED | {"value": 50, "periods": [PEAK | {"value": 0}]}
    assert found.charges == ([{"per_kw": 0, "interval": "15m"}] if "/" in (unit or "") else [])


def test_steps_in_kwh_divide_the_block_before_them_and_the_ratchet_covers_its_demand(read):
    steps = [(200, "kWh/kW"), (3000, "kWh"), (None, "kWh"), (400, "kWh/kW"), (None, "kWh/kW")]
    found = read(TIMED | {"energyratestructure": [tiers(*steps)], "lookbackpercent": 0.9})
    assert found.site["energy_charge"][0]["tiers"] == [
        {"up_to_kwh": 3000, "up_to_kwh_per_kw": 200, "per_kwh": 0.02},
        {"up_to_kwh_per_kw": 200, "per_kwh": 0.03},
        {"up_to_kwh_per_kw": 400, "per_kwh": 0.04},
    ]
    assert "the rate $0.01 of energyratestructure[0] is not used" in found.notes
    assert [(x["per_kw"], x.get("ratchet")) for x in found.charges] == [(0, 0.9), (12.5, None)]


def test_a_last_tier_in_kwh_after_a_block_is_the_rest_and_a_note_says_so(read):
    found = read({"energyratestructure": [tiers((200, "kWh/kW"), (None, "kWh"))]})
    tier = {"up_to_kwh_per_kw": 200, "per_kwh": 0.01}
    assert found.site["energy_charge"] == [{"per_kwh": 0.02, "tiers": [tier]}]
    assert any("all further energy" in note for note in found.site["tariff_notes"])


@pytest.mark.parametrize("limits", [(2500, 1e38), (2499, 0), (100, 1000)])
def test_demand_tiers_are_kept(read, limits):
    found = read(FLAT | {"flatdemandstructure": [tiers(*((limit, None) for limit in limits))]})
    tier = {"up_to_kw": limits[0], "per_kw": 0.01}
    assert found.charges == [{"per_kw": 0.02, "tiers": [tier], "interval": "15m"}]
    assert ("the site is larger" in found.notes) == (limits == (100, 1000))


@pytest.mark.parametrize(
    ("fields", "per_month", "words"),
    [
        ({"fixedchargefirstmeter": 400, "fixedchargeunits": "$/month"}, 400, None),
        ({"fixedchargefirstmeter": 1200, "fixedchargeunits": "$/year"}, 100, None),
        ({"fixedmonthlycharge": 35}, 35, None),
        ({"fixedChargeFirstMeter": 12, "fixedChargeUnits": "$/day"}, 365, "365/12 days"),
        ({"fixedchargefirstmeter": 400}, 400, "has no unit"),
        ({"fixedchargefirstmeter": 400, "fixedchargeunits": "$/kVA"}, None, "Left out"),
    ],
)
def test_a_fixed_fee_is_written_for_a_month(read, fields, per_month, words):
    site = read(TARIFF | fields).site
    assert site.get("fixed_per_month") == per_month
    about_it = [note for note in site["tariff_notes"] if "fixed fee" in note]
    assert [words in note for note in about_it] == ([True] if words else [])


def test_both_kinds_of_look_back_get_a_warning_that_is_kept(read):
    ratchet = {"lookbackpercent": 0.8, "lookbackmonths": IN_SUMMER}
    assert "both kinds" not in read(TARIFF | ratchet).notes
    found = read(TARIFF | ratchet | {"lookbackrange": 6})
    assert "both kinds of look-back" in found.notes
    assert any("both kinds" in note for note in found.site["tariff_notes"])


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"fixedChargeEaAddl": 9.5, "fixedChargeUnits": "$/day"}, "further meter, $9.5/day"),
        ({"mincharge": 100, "minchargeunits": "$/month"}, "minimum charge, $100/month"),
        ({"demandReactPwrCharge": 0.25}, "reactive power, $0.25"),
        ({"fueladjustmentsmonthly": [0.01] * 12}, "fuel adjustments"),
        ({"flatdemandstructure": [[{"rate": 7, "sell": 0.02}]]}, "sell rates"),
        ({"flatdemandstructure": [[{"rate": 7, "riderRate": 2}]]}, "'riderRate' of some tiers"),
        ({"flatdemandstructure": rates(7, 9)}, "flatdemandstructure[1], which the schedule never"),
        ({"energyattrs": [{"Storm Rider": "0.002"}]}, "Storm Rider = 0.002"),
        ({"fixedKeyVals": [{"key": "Meter", "val": "$4"}]}, "Meter = $4"),
        ({"standbyCharge": 3}, "unknown field 'standbyCharge', which is 3"),
        ({"lookbackrange": 11}, "no lookbackpercent"),
        ({"mindemand": 5000}, "at least 5,000 kW. The full site draws 2,500 kW"),
        ({"peakkwcapacitymax": 500}, "at most 500 kW"),
        ({"energyMax": 1e6}, "at most 1,000,000 kWh"),
        ({"servicetype": "Delivery"}, "add = true"),
        ({"enddate": 1_704_067_200}, "2024-01-01"),
        ({"endDate": {"$date": 1_704_067_200_000}}, "2024-01-01"),
        ({"endDate": {"$date": "2024-01-01T00:00:00Z"}}, "is 2024-01-01."),
        ({"demandcomments": "An 80% Ratchet applies."}, "mentions a ratchet"),
    ],
)
def test_what_does_not_change_the_settings_is_named(read, fields, words):
    found = read(TARIFF | fields)
    assert (found.charges, found.feed) == (CHARGES, FEED)
    assert words in found.notes
    is_about_who_may_take_it = re.search("customers of|end date", found.notes)
    assert any(words in note for note in found.site["tariff_notes"]) or is_about_who_may_take_it


def test_what_bills_nothing_is_no_reason_to_refuse(read):
    idle = {"coincidentratestructure": rates(0), "demandrateunit": "kVA", "demandwindow": 7}
    idle |= {"flatdemandstructure": rates(0), "flatdemandunit": "hp"}
    found = read(ENERGY | idle | {"demandweekdayschedule": schedule()})
    assert (found.charges, found.feed) == ([], FEED)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"flatdemandunit": "kW daily"}, "by the day"),
        ({"demandRateUnits": "kVA daily"}, "by the day"),
        ({"demandrateunit": "kVA"}, "power factor"),
        ({"flatDemandUnits": "hp"}, "'hp'"),
        ({"flatdemandstructure": [[{"rate": 7, "unit": "kVA"}]]}, "power factor"),
        ({"coincidentRateStrux": [{"coincidentRateTiers": [{"rate": 3}]}]}, "coincident"),
        ({"flatdemandstructure": [[{"rate": 1, "adj": -2}]]}, "negative demand rate, -1"),
        ({"flatdemandmonths": [1] * 12}, "names period 1, but flatdemandstructure has 1 period"),
        ({"flatdemandmonths": [0] * 11}, "list of 12"),
        ({"energyweekendschedule": [[0] * 23] * 12}, "list of 24"),
        ({"energyweekendschedule": [[-1] * 24] * 12}, "names period -1"),
        ({"demandweekendschedule": [[0.5] * 24] * 12}, "names period 0.5"),
        ({"demandweekendschedule": None}, "demandweekendschedule is missing"),
        ({"demandratestructure": None}, "no demandratestructure"),
        ({"energyratestructure": rates(0.1, "0,2")}, "energyratestructure[1][0].rate is '0,2'"),
        ({"energyratestructure": rates(0.1, float("nan"))}, "must be a number"),
        ({"energyratestructure": rates(0.1, True)}, "must be a number"),
        ({"energyratestructure": rates(0.1, None)}, "gives no rate"),
        ({"energyratestructure": [[{"rate": 1, "unit": "therm"}]] * 2}, "'therm'"),
        ({"energyratestructure": [tiers((9, "kWh/hp"), (None, "kWh/hp"))] * 2}, "'kWh/hp'"),
        ({"flatdemandstructure": [tiers((9000, ""), (100, ""), (None, ""))]}, "do not rise"),
        ({"flatdemandstructure": [[{"price": 7}]]}, "unknown field 'price'"),
        ({"flatdemandstructure": rates(1e13)}, "would not be valid"),
        ({"flatDemandStrux": [{"flatDemandTiers": [{"rate": 8}]}]}, "twice"),
        ({"demandwindow": 45}, "divide an hour"),
        ({"lookbackpercent": -0.5}, "a fraction"),
        ({"lookbackpercent": 0.5, "lookbackrange": 100}, "lookbackrange"),
        ({"lookbackpercent": 0.5, "lookbackmonths": list(range(1, 13))}, "true or false"),
        ({"demandratchetpercentage": [0.5] * 6 + [0.8] * 6}, "from month to month"),
        ({"country": "MEX"}, "may not be in USD"),
    ],
)
def test_what_would_be_billed_wrongly_is_refused(command, fields, words):
    arguments = command(TARIFF | fields)
    before = arguments[3].read_bytes()
    assert words in refusal(*arguments, "--write")
    assert arguments[3].read_bytes() == before


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ({"items": [TARIFF, TARIFF | {"name": "Small"}]}, "2 tariffs ('Large', 'Small')"),
        (f"{json.dumps(TARIFF)}\n{json.dumps(TARIFF)}\n", "several tariffs"),
        ({"items": []}, "no tariff"),
        ({"items": [{"label": "5a", "name": "Large"}]}, "detail=full"),
        ({"error": {"code": "X", "message": "No key"}}, "error from the API, 'No key'"),
        ("<html>", "not valid JSON"),
        ("", "not valid JSON"),
        pytest.param("[" * 100_000, "nested too deeply", id="nested"),
    ],
)
def test_a_file_without_exactly_one_tariff_is_refused(command, content, words):
    assert words in refusal(*command(content))


def test_mistakes_in_the_options_name_their_remedy(command):
    assert "currency is 'EUR'" in refusal(*command(TARIFF, fleet={"currency": "EUR"}))
    arguments = command(TARIFF)
    assert "Did you mean 'a'?" in refusal(*arguments, "--site", "A")
    assert "America/Chicago" in refusal(*arguments, "--timezone", "America/Chicgo")
    assert "Give one, like --timezone" in refusal(*arguments[:-2])
    with_zone = command(TARIFF, site=SITE | {"timezone": "America/Denver"})[:-2]
    assert 'timezone = "America/Denver"' in run(*with_zone).stdout


def test_a_name_stays_within_its_comment(read):
    found = read(TARIFF | {"name": "Large\nminimum_kw = 5\x1b[0m\ud800"})
    assert (found.charges, found.feed) == (CHARGES, FEED)


def test_the_toml_is_utf_8_in_any_locale(command):
    done = subprocess.run(
        [sys.executable, "-m", "fairobd", *command(TARIFF | {"name": "Général"})],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        check=True,
    )
    assert "Général" in done.stdout.decode()


def test_the_printed_site_keeps_all_its_other_keys(read):
    contract = {"mw": 1, "price": 40, "resale": False, "from": "2026-01-01"}
    site = SITE | {"ramp": 0, "tax": 0.07, "contract": [contract]}
    assert read(FLAT | {"demandwindow": 15}, site=site).site == site | {
        "timezone": "UTC",
        "demand_charge": CHARGES[:1],
    }
