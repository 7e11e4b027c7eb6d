"""Fleets with made-up demand charges."""

import json

from fairobd.times import format_time, parse_time
from tests.support.cli import run
from tests.support.fleets import HOUR, config, write_config

EVENINGS = [{"days": "mon-fri", "start": "16:00", "end": "21:00"}]


def site(name="a", *charges, capacity=20, **more):
    charged = {"timezone": "UTC", "demand_charge": list(charges)} if charges else {}
    return {"name": name, "capacity": capacity} | charged | more


def three_sites(**changes):
    """Of 1 MW, as in `fleets.sites`, in three zones, with charges that the sites' prices rival."""
    return [
        site("a", {"per_kw": 4}, {"per_kw": 12, "periods": EVENINGS}, capacity=1, pue=1.2)
        | {"timezone": "America/Los_Angeles"}
        | changes.get("a", {}),
        site("b", {"per_kw": 7, "ratchet": 0.8}, capacity=1, pue=1.1, billing_day=9)
        | {"timezone": "Asia/Kolkata"}
        | changes.get("b", {}),
        site("c", capacity=1, pue=1.3) | changes.get("c", {}),
    ]


def charged_settings(**sections):
    weights = {"imbalance": 10, "switching": 200}
    return config(**{"site": three_sites(), "cost": weights} | sections).settings


def replayed(folder, first, loads, *options, step=HOUR, policy="proportional", **sections):
    """One site, a, carries these loads in turn. Returns the figures, with `demand` as a sum."""
    rows = [f"{format_time(parse_time(first) + n * step)},{x},10,1" for n, x in enumerate(loads)]
    trace = folder / "trace.csv"
    trace.write_text("\n".join(["time,workload,price:a,health:a", *rows]))
    fleet = write_config(folder, **sections)
    done = run("replay", "--json", "-c", fleet, "--trace", trace, "--policy", policy, *options)
    result = json.loads(done.stdout)
    (figures,) = result["policies"]
    return figures | {"demand": figures["demand"] * result["rounds"]}
