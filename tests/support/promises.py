"""A fleet that strains the promise, and its arithmetic worked out apart from the product."""

from tests.support.fleets import HOUR
from tests.support.statements import CHEAPEST, report

DAY = 24 * HOUR
# Under the baseline each site carries 10 and does 100 of damage an hour, so each limit is 500.
# Site a is so much cheaper that only the cap holds it: it takes all 20 until its debt is 490.
TEMPTED = CHEAPEST | {"promise": {"leeway": "5h"}}


def debt(decision, name="a"):
    return decision["promise"][name]["debt"]


def breaches(stored):
    """From the statement: each one's community, hour of the day, and cause."""
    listed = report(stored)["promise"]["breaches"]
    return [(each["community"], int(each["from"][11:13]), each["cause"]) for each in listed]


def debts_and_limits(burdens, baselines, leeway, round_length=HOUR):
    """For one community, after each round."""
    debt, usual, found = 0.0, 0.0, []
    for count, (burden, baseline) in enumerate(zip(burdens, baselines, strict=True), 1):
        usual += (baseline - usual) / min(count, 28 * DAY / round_length)
        debt = max(0.0, debt + burden - baseline)
        found.append((debt, usual * leeway / round_length))
    return found


def broken_rounds(levels, slack):
    """`slack` is for rounding, in money of damage."""
    before = [0.0, *(debt for debt, _ in levels)]
    return [at for at, (debt, limit) in enumerate(levels) if debt > max(limit, before[at]) + slack]
