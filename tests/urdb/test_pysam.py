"""An imported tariff bills a year as NREL's PySAM does."""

import json
import random

import numpy as np
import pytest

from fairobd.times import format_time, parse_time
from tests.support.cli import run
from tests.support.fleets import DATA, public, write_config
from tests.urdb.test_conversion import AFTERNOONS, SEASONAL, SITE, TARIFF, TIMED, schedule

HOURS = 8760
START = "2018-01-01T00:00:00Z"  # PySAM's year starts on a Monday, and has no clock changes.
FOLDER = DATA / "tariffs"
FILES = sorted(str(path.relative_to(FOLDER)) for path in FOLDER.rglob("*.json")) or ["absent"]
pytestmark = pytest.mark.soak


def billed_by_pysam(tariff, kw):
    """The year's charges for energy, for demand and for the fixed fee."""
    from PySAM import Utilityrate5
    from PySAM.UtilityRateTools import URDBv8_to_ElectricityRates

    tariff = json.loads(json.dumps(tariff))  # The converter changes its argument.
    ratchet, months = tariff.pop("lookbackpercent", 0), tariff.pop("lookbackrange", 0)
    rates = URDBv8_to_ElectricityRates(tariff)
    if ratchet:  # The converter leaves the month's own peak out of the billed demand.
        rates |= {
            "ur_enable_billing_demand": 1,
            "ur_billing_demand_minimum": 0,
            "ur_billing_demand_lookback_period": months,
            "ur_billing_demand_lookback_percentages": [[100 * ratchet, 1]] * 12,
            "ur_dc_billing_demand_periods": [[1, 1]],
            "ur_yearzero_usage_peaks": [0] * 12,
        }
    model = Utilityrate5.new()
    model.ElectricityRates.assign(rates | {"rate_escalation": [0]})
    model.Lifetime.assign(
        {"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0}
    )
    model.SystemOutput.assign({"gen": [0] * HOURS, "degradation": [0]})
    model.Load.assign({"load": kw.tolist()})
    model.execute()
    found = model.Outputs
    demand = found.charge_wo_sys_dc_fixed[1] + found.charge_wo_sys_dc_tou[1]
    return found.charge_wo_sys_ec[1], demand, found.charge_wo_sys_fixed[1]


def imported(tariff, folder, **sections):
    file, config = folder / "tariff.json", write_config(folder, **sections)
    file.write_text(json.dumps(tariff))
    run("tariff", file, "--config", config, "--site=a", "--timezone=UTC", "--write")
    return config


def a_year(folder, **columns):
    lines = [",".join(["time", *(name.replace("_", ":") for name in columns)])]
    cells = np.column_stack([np.broadcast_to(each, HOURS) for each in columns.values()])
    for hour, row in enumerate(cells.tolist()):
        lines.append(",".join([format_time(parse_time(START) + 3600 * hour), *map(repr, row)]))
    (folder / "year.csv").write_text("\n".join(lines) + "\n")
    return folder / "year.csv"


def assert_it_agrees(tariff, folder, size=1):
    site = SITE | {"capacity": size * SITE["capacity"]}
    config = imported(tariff, folder, site=[site])
    # A long tail gives each period a peak of its own, and the months reach different tiers.
    seasons = 0.6 + 0.4 * np.cos(np.linspace(0, 3 * np.pi, HOURS))
    workload = site["capacity"] * np.random.default_rng(2018).beta(2, 3, HOURS) * seasons
    trace = a_year(folder, workload=workload, health_a=10.0)
    done = run("replay", "--config", config, "--trace", trace, "--policy=proportional", "--json")
    (ours,) = json.loads(done.stdout)["policies"]

    theirs = billed_by_pysam(tariff, 1000 * (SITE["idle_mw"] + SITE["pue"] * workload))
    parts = [
        ours["electricity"] + ours.get("tiers", 0),
        ours["demand"],
        ours.get("fixed", 0),
        ours["bill"],
    ]
    assert HOURS * np.array(parts) == pytest.approx([*theirs, sum(theirs)], rel=1e-6)


def published(name):
    reply = json.loads(public("tariffs", name).read_text())
    return reply.get("items", [reply])[0]


@pytest.mark.parametrize("name", FILES)
def test_a_published_tariff_agrees(name, tmp_path):
    assert_it_agrees(published(name), tmp_path, size=10)


def test_seasonal_demand_rates_agree(tmp_path):
    assert_it_agrees(TARIFF | SEASONAL, tmp_path)


def made_up(seed):
    """PySAM needs the same limits in all the periods of a month."""
    dice = random.Random(seed)

    def limits(most, unit):
        ends = sorted(round(dice.uniform(0.05, 1) * most, 2) for _ in range(dice.randint(1, 3)))
        return [{"max": end, "unit": unit} for end in ends] + [{"unit": unit}]

    def priced(tiers, most):
        return [tier | {"rate": round(dice.uniform(0, most), 4)} for tier in tiers]

    first_block, *blocks = limits(400, "kWh/kW")
    kinds = [
        limits(8e5, "kWh"),
        limits(27_000, "kWh daily"),
        limits(400, "kWh/kW"),
        limits(13, "kWh/kW daily"),
        [first_block, *limits(2e5, "kWh"), *blocks],
    ]
    energy, by_season = kinds[seed % 5], schedule(lambda month, hour: int(5 < month < 10))
    hours = dice.choice([(AFTERNOONS, schedule()), (by_season, by_season)])
    tariff = {
        "energyratestructure": [priced(energy, 0.2), priced(energy, 0.2)],
        "energyweekdayschedule": hours[0],
        "energyweekendschedule": hours[1],
        "fixedchargefirstmeter": 77,
        "fixedchargeunits": dice.choice(["$/day", "$/month", "$/year"]),
    }
    has_ratchet = seed % 3 == 0 and seed > 0
    if seed % 4 or has_ratchet:
        tariff["flatdemandstructure"] = [priced(limits(2000, "kW"), 9) for _ in range(2)]
        tariff["flatdemandmonths"] = [int(month > 7 and not has_ratchet) for month in range(12)]
    if has_ratchet:  # PySAM would apply it to the charges by time of use too.
        return tariff | {"lookbackpercent": 0.8, "lookbackrange": dice.choice([3, 11])}
    timed = limits(2000, "kW")
    return tariff | TIMED | {"demandratestructure": [priced(timed, 9), priced(timed, 9)]}


@pytest.mark.parametrize("seed", range(15))
def test_a_made_up_tariff_with_tiers_agrees(seed, tmp_path):
    assert_it_agrees(made_up(seed), tmp_path)


@pytest.mark.parametrize("name", ["tiered/declining.json", "tiered/kwh-per-kw.json"])
def test_beside_a_second_site_the_true_bill_is_below_the_baselines(name, tmp_path):
    sites = [{"name": each, "capacity": 10} for each in "ab"]
    cost = {"imbalance": 0.2, "switching": 2, "fairness": 0}
    config, hours = imported(published(name), tmp_path, site=sites, cost=cost), np.arange(HOURS)
    price = 60 + 30 * np.sin(2 * np.pi * hours / 24) + 25 * np.sin(2 * np.pi * hours / 3000)
    workload = 9 + 2 * np.sin(2 * np.pi * (hours - 3) / 24)
    trace = a_year(tmp_path, workload=workload, price_b=price, health_a=10.0, health_b=10.0)
    decisions = tmp_path / "decisions.csv"
    done = run(
        "replay", "--config", config, "--trace", trace, "--json", "--decisions", decisions,
        "--policy=proportional", "--policy=fairobd",
    )  # fmt: skip
    loads = np.loadtxt(decisions, delimiter=",", skiprows=1, usecols=(3, 4)).reshape(2, HOURS, 2)
    true = [sum(billed_by_pysam(published(name), 1000 * x[:, 0])) + price @ x[:, 1] for x in loads]
    stated = [HOURS * each["bill"] for each in json.loads(done.stdout)["policies"]]
    print(f"{name}: the true bill changes by {true[1] / true[0] - 1:.1%}")
    assert stated == pytest.approx(true, rel=1e-6)
    assert true[1] < true[0]
