"""A statement's demand charges: a line for each charge and month, to compare with the bill."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from fairobd.errors import some
from fairobd.features.demand.books.bill import Line
from fairobd.features.demand.books.tally import DemandLine
from fairobd.features.demand.charge import KW_PER_MW
from fairobd.times import DAY, format_time
from fairobd.views.figures import money

HEADERS = (
    *("Site", "Charge", "Billing month", "Covered", "Peak, kW", "At, local time", "Billed, kW"),
    *("Rate", "Amount", "Baseline, kW", "Baseline"),
)


def as_json(line: DemandLine) -> dict[str, Any]:
    charge, month = line.ours.charge, line.ours.month
    return {
        "site": charge.site,
        "charge": charge.number,
        "hours": charge.in_words(),
        "from": format_time(month.start),
        "to": format_time(month.end),
        "share": line.ours.share,
        "per_kw": charge.terms.per_kw,
        **_figures(line.ours),
        "metered": line.is_metered,
        "baseline": _figures(line.baseline),
    }


def _figures(line: Line) -> dict[str, Any]:
    return {
        "peak_kw": KW_PER_MW * line.peak.megawatts,
        "peak_time": None if line.peak.time is None else format_time(line.peak.time),
        "billed_kw": KW_PER_MW * line.billed_megawatts,
        "basis": line.basis,
        "amount": line.amount,
    }


def cells(line: DemandLine, currency: str) -> list[str]:
    """One line's cells, in the order of `HEADERS`."""
    ours, charge, month = line.ours, line.ours.charge, line.ours.month
    first, last = (
        datetime.fromtimestamp(t, charge.zone) for t in (month.start, month.end - DAY / 2)
    )
    if ours.peak.time is None:
        moment = "as configured" if ours.peak.megawatts else "none"
    else:
        source = "metered" if line.is_metered else "estimated"
        moment = (
            f"{datetime.fromtimestamp(ours.peak.time, charge.zone):%Y-%m-%d %H:%M %Z}, {source}"
        )
    return [
        charge.site,
        f"{charge.number}: {charge.in_words()}",
        f"{first:%Y-%m-%d} to {last:%Y-%m-%d}",
        "all" if ours.share == 1 else f"{min(ours.share, 0.999):.1%}",
        f"{KW_PER_MW * ours.peak.megawatts:,.1f}",
        moment,
        _billed(ours),
        f"{charge.terms.per_kw:g}",
        money(ours.amount, currency),
        _billed(line.baseline),
        money(line.baseline.amount, currency),
    ]


def _billed(line: Line) -> str:
    basis = "" if line.basis == "peak" else f" ({line.basis})"
    return f"{KW_PER_MW * line.billed_megawatts:,.1f}{basis}"


def notes(lines: Sequence[DemandLine]) -> list[str]:
    """Reasons why a line may differ from the utility's bill, even when all readings are right."""
    found = []
    if any(line.ours.share < 1 for line in lines):
        found.append(
            "A part of a billing month is billed that share of a demand charge, on the highest "
            "power in that part. Only a line that covers its whole month can match the utility's."
        )
    if sites := [line.ours.charge.site for line in lines if line.ours.has_blind_ratchet]:
        found.append(
            f"A ratchet at {some(dict.fromkeys(sites))} looks back to before the first round, "
            "where no peak is known. If the utility bills more for that, set minimum_kw."
        )
    return found
