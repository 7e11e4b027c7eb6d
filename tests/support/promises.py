"""The promise as it is specified, in plain Python that shares nothing with the product."""

from tests.support.fleets import HOUR

DAY = 24 * HOUR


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
