"""A fleet whose limits can be worked out by hand: a draws 2 MW when idle, and 1.5 MW for a unit."""

from tests.support.fleets import HOUR, T0
from tests.support.statements import CHEAPEST

WALL = {"inputs": {"clock": "wall"}}


def fleet(a=(), b=(), **sections):
    """Site a is the cheaper one, and takes all of a workload of 20 unless something holds it."""
    first, second = CHEAPEST["site"]
    sites = [first | {"pue": 1.5, "idle_mw": 2} | dict(a), second | dict(b)]
    return CHEAPEST | {"site": sites} | sections


def limit(hour, megawatts, hours=None, site="a"):
    duration = {"duration": hours * HOUR} if hours else {}
    return f"limit/{site}", {"time": T0 + hour * HOUR, "value": megawatts} | duration


def meter(hour, megawatts, hours=1):
    return "usage/a", {"time": T0 + hour * HOUR, "value": megawatts, "duration": hours * HOUR}


def order(name, action, value=None, starts=None, expires=None, **more):
    """Its times are in hours."""
    hours = {"starts": starts, "expires": expires}
    times = {key: T0 + hour * HOUR for key, hour in hours.items() if hour is not None}
    return "override", {"id": name, "site": "a", "action": action, "value": value} | times | more


def at(stored, hour, *messages):
    """Site a's allocation once the clock shows this hour, and these messages have come."""
    stored.now = T0 + hour * HOUR
    return stored.deliver(*messages)["sites"]["a"]["allocation"]
