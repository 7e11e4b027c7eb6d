"""A constant or time-of-use tariff, as a value for each round."""

from datetime import datetime, timedelta
from statistics import fmean

from fairobd.config.feeds import Period, TariffFeed
from fairobd.times import parse_zone


def mean_over(feed: TariffFeed, start: float, length: int) -> float:
    """Periods start on whole minutes, so a look at each minute is exact."""
    if not (feed.periods and feed.timezone):
        return feed.value
    zone = parse_zone(feed.timezone)
    minutes = (datetime.fromtimestamp(start + second, zone) for second in range(0, length, 60))
    return fmean(
        next((p.value for p in feed.periods if _holds(p, at)), feed.value) for at in minutes
    )


def _holds(period: Period, moment: datetime) -> bool:
    clock, began = moment.time(), moment
    if period.start < period.end:
        within = period.start <= clock < period.end
    else:  # It runs past midnight, and belongs to the day on which it began.
        within = not period.end <= clock < period.start
        began = moment - timedelta(days=clock < period.start)
    return within and began.weekday() in period.days and began.month in period.months
