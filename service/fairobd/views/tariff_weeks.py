"""What `fairobd check` says about tariffs."""

from collections.abc import Iterable, Iterator
from datetime import UTC, date, datetime
from itertools import compress, pairwise

import numpy as np

from fairobd.config.feeds import TariffFeed
from fairobd.config.file import Config
from fairobd.config.periods import (
    EVERY_DATE,
    EVERY_MONTH,
    Period,
    dates_text,
    days_text,
    months_text,
    step_of,
)
from fairobd.core.arrays import Matrix
from fairobd.errors import plain
from fairobd.inputs.tariffs.calendar import QUARTER_HOUR
from fairobd.inputs.tariffs.tariff import Tariff
from fairobd.times import DAY

_A_YEAR = 2024  # Any leap year would do.
_A_MONDAY = 4 * DAY


def tariffs_of(config: Config) -> list[Tariff]:
    return [Tariff.of(feed, config) for feed in config.feed if isinstance(feed, TariffFeed)]


def about_tariff(tariff: Tariff) -> str:
    feed = tariff.feed
    name = f"The fee on {feed.series}" if feed.add else f"The tariff for {feed.series}"
    unit = f" in {feed.unit}" if feed.unit else ""
    if not feed.periods:
        return f"{name if feed.add else feed.series} is always {plain(feed.value)}{unit}."
    return f"{name}{unit}, by the clocks of {tariff.zone}:"


def week_of(tariff: Tariff) -> list[tuple[str, str, str]]:
    """Lines of a season, days, and the values through such a day. Equal ones share a line."""
    periods, step = tariff.feed.periods, step_of(tariff.feed.periods, QUARTER_HOUR)
    seasons, dates_by_periods = [set(p.season) for p in periods], dict[tuple[bool, ...], set[int]]()
    for each in sorted(EVERY_DATE):
        dates_by_periods.setdefault(tuple(each in season for season in seasons), set()).add(each)

    weeks: dict[bytes, tuple[Matrix, set[int]]] = {}
    for in_season, dates in dates_by_periods.items():
        week = _week_with(compress(periods, in_season), tariff, step)
        weeks.setdefault(week.tobytes(), (week, set()))[1].update(dates)

    lines = []
    for week, dates in weeks.values():
        days_by_text: dict[str, list[int]] = {}
        for day, values in enumerate(week):
            edges = [0, *(np.flatnonzero(np.diff(values)) + 1).tolist(), len(values)]
            spans = (
                f"{_clock(first * step)}-{_clock(end * step)} at {plain(values[first])}"
                for first, end in pairwise(edges)
            )
            days_by_text.setdefault(", ".join(spans), []).append(day)
        lines += [(_season_text(dates), days_text(d), text) for text, d in days_by_text.items()]
    return lines


def _season_text(dates: set[int]) -> str:
    months = {each // 100 for each in dates}
    has_whole_months = dates == {each for each in EVERY_DATE if each // 100 in months}
    return months_text(months) if has_whole_months else dates_text(frozenset(dates))


def _week_with(periods: Iterable[Period], tariff: Tariff, step: int) -> Matrix:
    """From a Monday, in a week without holidays in which only these periods are in season."""
    all_year = {"months": EVERY_MONTH, "dates": EVERY_DATE}
    kept = tuple(period.model_copy(update=all_year) for period in periods)
    ordinary = Tariff(tariff.feed.model_copy(update={"periods": kept}), tariff.zone, holidays=())
    return ordinary.values_at(_A_MONDAY + np.arange(0.0, 7 * DAY, step)).reshape(7, -1)


def _clock(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}"


def advice(config: Config, today: date) -> Iterator[str]:
    for site in config.site:
        if site.holidays and max(site.holidays) < today:
            yield f"The last holiday of {site.name} was {max(site.holidays)}. Add future ones."


def doubts(config: Config) -> Iterator[str]:
    """Settings that are valid, but can have no effect."""
    has_tariff = set()
    for tariff in tariffs_of(config):
        feed = tariff.feed
        if not feed.add and feed.series in has_tariff:
            yield (
                f"{feed.series} has two tariffs, and only the first is used. If the second is a "
                "fee on top, give it add = true."
            )
        if not feed.add:
            has_tariff.add(feed.series)
        for number in _hidden_periods(tariff):
            period = feed.periods[number - 1].in_words()
            yield (
                f"Period {number} of the tariff for {feed.series} ({period}) never applies, since "
                "the first period that holds is the one that counts. List it earlier."
            )


def _hidden_periods(tariff: Tariff) -> list[int]:
    periods = tariff.feed.periods
    year = datetime(_A_YEAR, 1, 1, tzinfo=UTC).timestamp()
    used = set(tariff.periods_at(year + np.arange(0.0, 366 * DAY, step_of(periods, 3600))).tolist())
    return [index + 1 for index in range(len(periods)) if index not in used]
