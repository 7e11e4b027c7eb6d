"""Two sites with round numbers, so that a statement can be worked out by hand."""

import json

from fairobd.cli.status import review_of
from fairobd.views.overview import overview
from fairobd.views.verdict import verdict
from tests.support.cli import run
from tests.support.fleets import HOUR, T0, allocations

# With `hitmin` and no imbalance, all of the workload of 20 goes to the cheaper site.
CHEAPEST = {
    "site": [{"name": "a", "capacity": 20}, {"name": "b", "capacity": 20}],
    "policy": {"kind": "hitmin"},
    "cost": {"imbalance": 0},
}
ON_THE_WALL = CHEAPEST | {"inputs": {"clock": "wall"}}


def decide(stored, hour, workload=20, prices=(20, 60), health=(10, 10), **more):
    """Gives the allocations."""
    stored.now = T0 + hour * HOUR
    return allocations(stored.decide(stored.now, workload, prices, health, "ab", **more))


def reading(series, hour, value, **more):
    return series, {"time": T0 + hour * HOUR, "value": value, **more}


def report(stored, *options):
    return json.loads(run("report", "-c", stored.path, "--json", *options).stdout)


def doubts(statement):
    return [doubt["kind"] for doubt in statement["doubts"]]


def status(stored):
    return json.loads(run("status", "-c", stored.path, "--json").stdout)


def kinds_of_concern(stored):
    """The alerts go by these."""
    _, last = stored.writer.reader.memory()
    review = review_of(stored.writer.reader, last)
    state = overview(stored.controller, last, review, stored.now)
    return [concern.kind for concern in verdict(state, review, stored.config, [])]


def reasons(stored):
    return " ".join(status(stored)["reasons"])
