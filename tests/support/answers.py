"""Two sites whose bills and burdens are summed here, from the trace and the loads alone."""

import csv
import json
from types import SimpleNamespace

import numpy as np

from fairobd.times import format_time
from tests.support.cli import run
from tests.support.fleets import HOUR, document, toml

FEBRUARY = 1_769_904_000  # 2026-02-01T00:00:00Z. The month has exactly four weeks.
PUE, PER_KW, TAX, FIXED = np.array([1.2, 1.5]), 3, 0.1, 500
SITES = [
    {"name": "a", "capacity": 20, "pue": 1.2, "timezone": "UTC", "fixed_per_month": FIXED},
    {"name": "b", "capacity": 20, "pue": 1.5, "timezone": "UTC", "tax": TAX},
]
SITES[1]["demand_charge"] = [{"per_kw": PER_KW}]
PLAIN_SITES = [{key: site[key] for key in ("name", "capacity", "pue")} for site in SITES]
WEIGHTS = {"imbalance": 0.5, "switching": 2, "fairness": 2}


def inputs(hours=672, seed=0):
    """Site a is cheap and dirty. On 10 February, power at b costs twenty times as much."""
    random, hour = np.random.default_rng(seed), np.arange(hours)
    prices = random.uniform([20, 30], [50, 70], (hours, 2))
    prices[hour // 24 == 9, 1] *= 20
    health = random.uniform([30, 5], [50, 15], (hours, 2))
    workload = 15 + 5 * np.sin(hour * np.pi / 12)
    return SimpleNamespace(workload=workload, prices=prices, health=health)


def write_inputs(folder, given, **more_columns):
    columns = {"workload": given.workload}
    for index, site in enumerate("ab"):
        columns[f"price:{site}"] = given.prices[:, index]
        columns[f"health:{site}"] = given.health[:, index]
    columns |= {name.replace("_", ":"): values for name, values in more_columns.items()}
    lines = [",".join(["time", *columns])]
    for hour, row in enumerate(np.column_stack(list(columns.values())).tolist()):
        cells = (repr(value).replace("nan", "") for value in row)
        lines.append(",".join([format_time(FEBRUARY + hour * HOUR), *cells]))
    (folder / "trace.csv").write_text("\n".join(lines) + "\n")
    return folder / "trace.csv"


def write_fleet(path, site=PLAIN_SITES, **sections):
    path.write_text(toml(document(site=site, **{"cost": WEIGHTS} | sections)), encoding="utf-8")
    return path


def backtest(config, trace, *options):
    return json.loads(run("backtest", "-c", config, "--trace", trace, "--json", *options).stdout)


def said(config, trace, *options):
    return run("backtest", "-c", config, "--trace", trace, *options).stdout


def loads_of(config, trace, *options):
    path = trace.with_name("decisions.csv")
    replay = "replay", "-c", config, "--trace", trace, "--policy=fairobd", "--json"
    run(*replay, "--decisions", path, *options)
    with path.open() as file:
        rows = list(csv.DictReader(file))
    return np.array([[float(row[f"allocation:{site}"]) for site in "ab"] for row in rows])


def halves(given):
    return np.column_stack([given.workload / 2] * 2)


def energy_bills(loads, given):
    """By hour and site."""
    return loads * PUE * given.prices


def burdens(loads, given):
    return (loads * PUE * given.health).sum(axis=0)


def februarys_bill(loads, given):
    """For SITES: each part of the bill, by site."""
    energy = energy_bills(loads, given).sum(axis=0)
    demand = np.array([0, 1000 * PER_KW * PUE[1] * loads[:, 1].max()])
    tax = np.array([0, TAX * (energy[1] + demand[1])])
    return {"energy": energy, "demand": demand, "fixed": np.array([FIXED, 0]), "tax": tax}
