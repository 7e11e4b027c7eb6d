"""A statement's demand charges: a line for each charge and month, to compare with the bill."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from fairobd.errors import some
from fairobd.features.demand.books.bill import Line
from fairobd.features.demand.books.tally import DemandLine, lines_in
from fairobd.features.demand.fleet import DemandCharges
from fairobd.features.demand.tiers import KW_PER_MW
from fairobd.features.demand.warnings import about_two_seasons
from fairobd.ledger.account.account import Account
from fairobd.times import format_time
from fairobd.views.doubts import WORTH_A_DOUBT
from fairobd.views.feature_view import PagePart, StatementPart
from fairobd.views.figures import Listing, cents, days_in_words, in_whole_cents, money, rate
from fairobd.views.invoice import InvoiceLine, share_in_words, with_days
from fairobd.views.savings import Savings

_HEADERS = (
    *("Site", "Charge", "Billing month", "Covered", "Peak, kW", "At, local time", "Billed, kW"),
    *("Rate per kW", "Amount", "Baseline, kW", "Baseline"),
)


def _as_json(line: DemandLine) -> dict[str, Any]:
    charge, month = line.ours.charge, line.ours.month
    return {
        "site": charge.site,
        "charge": charge.number,
        "hours": charge.in_words(),
        "from": format_time(month.start),
        "to": format_time(month.end),
        "share": line.ours.share,
        "share_paid": line.ours.share_paid,
        "per_kw": _mean_rate(line.ours),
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


def _cells(line: DemandLine, amount: float, baseline: float, currency: str) -> list[str]:
    """One line's cells, in the order of `_HEADERS`."""
    ours, charge, month = line.ours, line.ours.charge, line.ours.month
    covered = "all" if ours.share == 1 else f"{min(ours.share, 0.999):.1%}"
    if not math.isclose(ours.share_paid, ours.share):
        covered += f", prorated to {ours.share_paid:.1%}"
    return [
        charge.site,
        f"{charge.number}: {charge.in_words()}",
        days_in_words(charge.calendar, month.start, month.end),
        covered,
        f"{KW_PER_MW * ours.peak.megawatts:,.1f}",
        _moment(line),
        _billed(ours),
        rate(round(_mean_rate(ours), 6), currency),
        cents(amount, currency),
        _billed(line.baseline),
        cents(baseline, currency),
    ]


def _mean_rate(line: Line) -> float:
    """For a kW. With tiers, it is the mean over the billed demand."""
    charge = line.charge
    if not charge.terms.tiers:
        return charge.terms.per_kw
    return charge.tiers.mean_rate(line.billed_megawatts) / KW_PER_MW


def _moment(line: DemandLine) -> str:
    peak = line.ours.peak
    if peak.time is None:
        return "as configured" if peak.megawatts else "none"
    source = "metered" if line.is_metered else "estimated"
    return f"{line.ours.charge.calendar.local(peak.time):%Y-%m-%d %H:%M %Z}, {source}"


def invoice_lines(account: Account) -> Iterator[InvoiceLine]:
    currency = account.model.settings.fleet.currency
    for line in lines_in(account.lines):
        ours, charge = line.ours, line.ours.charge
        if not (charge.is_listed or charge.sets_hours_of_use):
            continue
        in_tiers = zip(charge.tiers.split(ours.billed_megawatts), charge.tiers.rates, strict=True)
        priced = " + ".join(
            f"{KW_PER_MW * megawatts:,.1f} kW at {rate(per_mw / KW_PER_MW, currency)}"
            for megawatts, per_mw in in_tiers
            if megawatts or not charge.terms.tiers
        )
        details = [f"Peak {KW_PER_MW * ours.peak.megawatts:,.1f} kW ({_moment(line)})."]
        if ours.basis != "peak":
            details.append(f"The {ours.basis} is billed.")
        details.append(f"{priced or '0 kW'}{share_in_words(ours.share_paid)}.")
        title = f"Demand charge {charge.number}, {charge.in_words()}"
        if not charge.tiers.rates.any() and charge.sets_hours_of_use:
            title = "Billed demand, for the energy tiers"
        title = with_days(title, charge.calendar, ours.covered, account)
        yield InvoiceLine(title, " ".join(details), *line.amounts)


def _billed(line: Line) -> str:
    basis = "" if line.basis == "peak" else f" ({line.basis})"
    return f"{KW_PER_MW * line.billed_megawatts:,.1f}{basis}"


def _notes(lines: Sequence[DemandLine]) -> list[str]:
    """Reasons why a line may differ from the utility's bill, even when all readings are right."""
    found = []
    if any(line.ours.share < 1 for line in lines):
        found.append(
            "A part of a billing month is billed that share of a demand charge, on the highest "
            "power in that part. Only a line that covers its whole month can match the utility's."
        )
    if sites := [line.ours.charge.site for line in lines if line.ours.has_blind_ratchet]:
        found.append(
            f"A ratchet at {some(dict.fromkeys(sites))} looks back to before the first round "
            "of its charge, where no peak is known. If the utility bills more for that, set "
            "minimum_kw."
        )
    return found


def flattened_peaks(account: Account) -> str | None:
    hidden = sum(line.hidden_amount for line in lines_in(account.lines))
    bill = account.totals.ours.bill + sum(line.ours.amount for line in lines_in(account.lines))
    if hidden <= WORTH_A_DOUBT * abs(bill):
        return None
    currency = account.model.settings.fleet.currency
    return (
        "Readings that are longer than a demand charge's interval hide the peaks within them. The "
        f"utility may bill about {money(hidden, currency)} more than is shown for the real "
        f"{account.model.wording.whole}. Send the meter's own intervals."
    )


def lost_peaks(account: Account) -> str | None:
    sites = [
        line.ours.charge.site for line in lines_in(account.lines) if line.ours.has_lost_ratchet
    ]
    if not sites:
        return None
    return (
        f"A ratchet at {some(dict.fromkeys(sites))} looks back to rounds that store.retention has "
        "deleted. The demand charges may be too low, for the baseline too."
    )


def two_seasons(account: Account) -> str | None:
    return about_two_seasons((x.ours.charge, x.ours.month) for x in lines_in(account.lines))


def statement_part(account: Account) -> StatementPart:
    lines, currency = lines_in(account.lines), account.model.settings.fleet.currency
    listed = {"demand_charges": list(map(_as_json, lines))}
    if not lines:
        return StatementPart(listed)
    amounts, baselines = (
        in_whole_cents([line.amounts[side] for line in lines], printed.parts[DemandCharges.key])
        for side, printed in enumerate(Savings(account, in_cents=True).printed)
    )
    rows = [_cells(*each, currency) for each in zip(lines, amounts, baselines, strict=True)]
    listing = Listing(_HEADERS, rows, text=[1, 2, 5])
    page = PagePart("demand/show/statement.html", {"listing": listing})
    return StatementPart(listed, page, terminal=[listing], notes=_notes(lines))
