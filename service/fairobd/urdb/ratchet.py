"""A tariff's ratchet, in either of the forms that the database has had."""

from dataclasses import dataclass
from typing import Any

from fairobd.config.periods import EVERY_MONTH, months_text
from fairobd.errors import Refused, counted, excerpt
from fairobd.urdb.record import Record, number, number_in, says_something, text_of, twelve
from fairobd.urdb.tiers import rounded

_REST_OF_THE_YEAR, _MOST_MONTHS = 11, 60
_FLAGS = {"true": True, "1": True, "false": False, "0": False, "": False}


@dataclass(frozen=True)
class Ratchet:
    share: float
    months: int
    season: frozenset[int]  # Only the peaks of these months count.

    @property
    def keys(self) -> dict[str, Any]:
        """The ratchet as the keys of a `[[site.demand_charge]]` table."""
        keys: dict[str, Any] = {"ratchet": self.share, "ratchet_months": self.months}
        if self.season != EVERY_MONTH:
            keys["ratchet_season"] = months_text(self.season)
        return keys

    def in_words(self) -> str:
        words = (
            f"at least {100 * self.share:g}% of the highest peak of the previous "
            f"{counted(self.months, 'month')} is billed"
        )
        if self.season != EVERY_MONTH:
            words += f", counting only the peaks of {months_text(self.season)}"
        return words


def read_ratchet(record: Record, notes: list[str]) -> Ratchet | None:
    if share := number_in(record, "lookbackpercent"):
        name, season = "lookbackpercent", _marked_months(record)
    elif says_something(record.get("demandratchetpercentage")):
        name = "demandratchetpercentage"
        share, season = _monthly_shares(record, name)
    else:
        if any(says_something(record.get(key)) for key in ("lookbackrange", "lookbackmonths")):
            notes.append("Left out: the months of a ratchet, since it has no lookbackpercent.")
        return None
    if not 0 < share <= 100:
        raise Refused(f"{name} is {share:g}, but must be a fraction like 0.8")
    if share > 1:
        notes.append(f"Warning: {name} should be a fraction. {share:g} is read as {share:g}%.")
        share /= 100
    months = number_in(record, "lookbackrange")
    if months % 1 or not 0 <= months <= _MOST_MONTHS:
        raise Refused(f"lookbackrange is {months:g}, but must be 1 to {_MOST_MONTHS} months")
    if months and season:
        notes.append(
            f"Warning: the tariff has both kinds of look-back, by a number of months and by a "
            f"season. They are read as one ratchet: only peaks of {months_text(season)} count, "
            f"within the last {counted(int(months), 'month')}. If they are two, more is due."
        )
    return Ratchet(rounded(share), int(months) or _REST_OF_THE_YEAR, season or EVERY_MONTH)


def _marked_months(record: Record) -> frozenset[int]:
    if "lookbackmonths" not in record:
        return frozenset()
    flags = [text_of(flag).lower() for flag in twelve(record["lookbackmonths"], "lookbackmonths")]
    for flag in flags:
        if flag not in _FLAGS:
            raise Refused(f"lookbackmonths holds {excerpt(flag)}, but must hold true or false")
    return frozenset(month for month, flag in enumerate(flags, 1) if _FLAGS[flag])


def _monthly_shares(record: Record, name: str) -> tuple[float, frozenset[int]]:
    """Up to version 7, the API gave a share for each month."""
    values = record[name] if isinstance(record[name], list) else [record[name]] * 12
    shares = [number(value or 0.0, name) for value in twelve(values, name)]
    distinct = set(shares) - {0}
    if len(distinct) > 1:
        raise Refused(f"{name} differs from month to month, and a charge has only one ratchet")
    season = frozenset(month for month, share in enumerate(shares, 1) if share)
    return max(distinct, default=0.0), season
