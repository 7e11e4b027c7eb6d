"""A tariff's fixed fee, as `fixed_per_month`."""

from fairobd.errors import excerpt
from fairobd.urdb.record import Record, number_in, text_of
from fairobd.urdb.tiers import rounded

_IN_A_MONTH = {"month": 1, "day": 365 / 12, "year": 1 / 12}


def fixed_fee(record: Record, notes: list[str]) -> float:
    """Older replies give it as `fixedmonthlycharge`."""
    if fee := number_in(record, "fixedchargefirstmeter"):
        unit = text_of(record.get("fixedchargeunits")).lower().removeprefix("$").removeprefix("/")
    else:
        fee, unit = number_in(record, "fixedmonthlycharge"), "month"
    if fee < 0 or (unit and unit not in _IN_A_MONTH):
        notes.append(f"Left out: the fixed fee, which is ${fee:g} for each {excerpt(unit)}.")
        return 0.0
    if not unit:
        notes.append(f"Warning: the fixed fee of ${fee:g} has no unit, and is read as monthly.")
    if unit == "day":
        notes.append(f"Inexact: the fixed fee of ${fee:g} a day is billed for 365/12 days a month.")
    return rounded(fee * _IN_A_MONTH[unit or "month"])
