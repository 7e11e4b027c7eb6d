"""Two small fleets that between them use every feature, so that all their outputs can be seen."""

from tests.support.fleets import HOUR, T0, TWO_COMMUNITIES
from tests.support.stores import Stored

TARIFF = {
    "timezone": "UTC",
    "demand_charge": [{"per_kw": 0.01}],
    "energy_charge": [{"per_kwh": 0.01, "tiers": [{"up_to_kwh": 100, "per_kwh": 0.02}]}],
    "contract": [{"mw": 0.1, "price": 45, "resale": True}],
    "fixed_per_month": 400,
    "tax": 0.07,
    "tariff_notes": ["A note."],
}
SITE_A, SITE_B, SITE_C = TWO_COMMUNITIES["site"]
GRID = {"name": "iso", "timezone": "UTC", "months": "jan", "highest": 1, "each": "month"}
GRID |= {"per_kw_year": {"b": 0.001}, "published": True, "declared": ["2026-01-05T00:00:00Z"]}
FLEET = {
    "site": [SITE_A | TARIFF | {"replicas_per_unit": 40}, SITE_B, SITE_C],
    "community": TWO_COMMUNITIES["community"],
    "origin": [{"name": "all", "latency": {"a": 5, "b": 9, "c": 9}}],
    "queue": [{"name": "batch", "site": "c", "capacity": 100, "kw_per_unit": 1, "wait": "6h"}],
    "grid_peak": [GRID],
    "feed": [{"kind": "mqtt", "series": "usage/b", "topic": "meters/b"}],
    "promise": {"leeway": "3d"},
    "policy": {"kind": "planner"},
    "planner": {"horizon": 2, "time_limit": "60s"},
}
POOL = {
    "site": [{"name": "a", "capacity": 1}],
    "region": [{"name": "east"}],
    "cost": {"shortfall": 100},
}
NAMES = {"a", "b", "c", "valley", "coast", "all", "batch", "iso", "east"}
OVERRIDE = {"site": "b", "action": "cap", "value": 1, "unit": "MW", "reason": "heat"}
LATER = 4_000_000_000  # An override goes by the real time, which `status` reads.


def reading(series, hour, value, **more):
    return series, {"time": T0 + hour * HOUR, "value": value, **more}


def stored_fleet(folder):
    """Two rounds, between which the meters and the gate report."""
    stored = Stored(folder, **FLEET)
    grid_loads = [{"time": T0 + hour * HOUR, "value": 9e4 + hour} for hour in range(-48, 1)]
    ended = {"job": "1", "submitted": T0, "size": 1, "runs": [[T0 + 9, T0 + 60]], "ended": T0 + 60}
    held = {"job": "2", "submitted": T0, "size": 90, "kept": True}
    stored.deliver(
        ("grid/iso", grid_loads),
        reading("limit/a", 0, 2, duration=2 * HOUR),
        reading("limit/a", 3, 1, duration=HOUR),
        reading("limit/c", 0, 0.05, duration=2 * HOUR),
        reading("capacity/b", 0, 0.9),
        ("override", OVERRIDE | {"id": "now", "expires": LATER}),
        ("override", OVERRIDE | {"id": "later", "starts": LATER}),
    )
    stored.decide(T0, without=["workload"])
    stored.deliver(reading("workload/all", 0, 1.5))
    stored.now += HOUR
    stored.deliver(
        reading("usage/a", 0, 1),
        reading("load/a", 0, 0.5),
        ("jobs/batch", {"at": T0 + 60, "jobs": [ended, held]}),
    )
    stored.decide(T0 + HOUR, without=["workload"])
    stored.deliver(reading("workload/all", 1, 1.5))
    return stored


def stored_pool(folder):
    stored = Stored(folder, **POOL)
    stored.deliver(reading("price/a", 0, 60), reading("demand/east", 0, 0.5))
    return stored


def write_trace_and_jobs(folder):
    trace, jobs = folder / "trace.csv", folder / "jobs.csv"
    header = "time,workload:all,grid:iso,price:a,price:b,price:c,health:a,health:b,health:c\n"
    rows = [f"{T0 + hour * HOUR},1.5,90000,60,80,70,60,15,35\n" for hour in range(2)]
    trace.write_text(header + "".join(rows))
    jobs.write_text(f"job,submitted,duration,size\n1,{T0},60,1\n")
    return trace, jobs
