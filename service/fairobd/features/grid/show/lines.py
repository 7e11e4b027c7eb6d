"""A statement's lines for the grid's peaks, and the reasons to doubt them."""

from collections.abc import Iterable, Iterator
from typing import Any

from fairobd.errors import counted, plain, some
from fairobd.features.grid.books import PeakLine, gap_lines, peak_lines
from fairobd.features.grid.rule import KW_PER_MW, GridPeak
from fairobd.features.grid.settings import GridSettings
from fairobd.ledger.account.account import Account
from fairobd.times import format_time
from fairobd.views.doubts import WORTH_A_DOUBT
from fairobd.views.feature_view import PagePart, StatementPart
from fairobd.views.figures import Listing, cents, in_whole_cents, money, rate
from fairobd.views.invoice import InvoiceLine
from fairobd.views.savings import Savings

_HEADERS = "Site", "Grid", "Peak, local time", "Grid, MW", "Site, kW", "Status", "Amount"
_OF_THE_BASELINE = "Baseline, kW", "Baseline"


def statement_part(account: Account) -> StatementPart:
    lines, currency = peak_lines(account.lines), account.model.settings.fleet.currency
    listed = {"grid_peaks": list(map(_as_json, lines))}
    if not lines:
        return StatementPart(listed)
    amounts, baselines = (
        in_whole_cents([line.amounts[side] for line in lines], printed.parts[GridSettings.key])
        for side, printed in enumerate(Savings(account, in_cents=True).printed)
    )
    rows = [
        [*_cells(line), cents(amount, currency), _kilowatts(line, 1), cents(baseline, currency)]
        for line, amount, baseline in zip(lines, amounts, baselines, strict=True)
    ]
    listing = Listing([*_HEADERS, *_OF_THE_BASELINE], rows, text=[2])
    open_peaks = {(x.rule.name, x.peak) for x in lines if not x.peak.is_declared}
    notes = []
    if open_peaks:
        notes.append(
            f"{counted(len(open_peaks), 'peak')} of the grid in this span "
            f"{'is' if len(open_peaks) == 1 else 'are'} provisional. A higher day, or the grid "
            "operator's own figures, may replace a provisional peak and change the bill."
        )
    page = PagePart("grid/show/statement.html", {"listing": listing})
    return StatementPart(listed, page, [listing], notes=notes)


def invoice_lines(account: Account) -> Iterator[InvoiceLine]:
    currency = account.model.settings.fleet.currency
    for line in peak_lines(account.lines):
        rule = line.rule
        yield InvoiceLine(
            f"Peak of the grid {rule.name}, {_local(rule, line.peak.span.start)}, {_status(line)}",
            f"{_kilowatts(line, 0)} kW ({_source(line)}) at {rate(line.per_kw_year, currency)} a "
            f"kW-year, shared among {counted(rule.peaks_a_year, 'peak')}.",
            *line.amounts,
        )


def grid_gaps(account: Account) -> str | None:
    gaps = dict.fromkeys(
        f"{line.rule.name} from {_local(line.rule, line.gap.start)} to "
        f"{_local(line.rule, line.gap.end)}"
        for line in gap_lines(account.lines)
    )
    if not gaps:
        return None
    return (
        f"The grid's load is unknown for {some(gaps)}. A peak may lie in such a gap, and the "
        "charges for the grid's peaks would then be wrong. Send those readings, or declare the "
        "peaks."
    )


def wild_grid_peak(account: Account) -> str | None:
    if not (peaks := _named(line for line in peak_lines(account.lines) if line.peak.is_wild)):
        return None
    return (
        f"A provisional peak rests on a reading that is far from those around it: {peaks}. "
        "Correct that reading, or declare the peaks."
    )


def flattened_grid_peak(account: Account) -> str | None:
    lines = peak_lines(account.lines)
    hidden = sum(line.rule.per_mw(line.per_kw_year) * line.hidden_megawatts for line in lines)
    bill = account.totals.ours.bill + sum(line.amounts[0] for line in lines)
    if abs(hidden) <= WORTH_A_DOUBT * abs(bill):
        return None
    return (
        "Readings that are longer than a peak of the grid hide a site's power in it. The utility "
        f"may bill about {money(abs(hidden), account.model.settings.fleet.currency)} "
        f"{'more' if hidden > 0 else 'less'} than is shown for the real "
        f"{account.model.wording.whole}. Send the meter's own intervals."
    )


def coarse_grid_peak(account: Account) -> str | None:
    if not (peaks := _named(line for line in peak_lines(account.lines) if line.is_coarse)):
        return None
    return (
        f"The grid's interval was shortened after a peak: {peaks}. The meter's power there is its "
        "mean over the longer interval, so the utility's charge may differ."
    )


def _named(lines: Iterable[PeakLine]) -> str:
    names = (f"{x.rule.name} at {_local(x.rule, x.peak.span.start)}" for x in lines)
    return some(dict.fromkeys(names))


def _as_json(line: PeakLine) -> dict[str, Any]:
    def figures(side: int) -> dict[str, float]:
        return {"power_kw": KW_PER_MW * float(line.megawatts[side]), "amount": line.amounts[side]}

    return {
        "grid": line.rule.name,
        "site": line.site,
        "time": format_time(line.peak.span.start),
        "duration": line.rule.interval,
        "provisional": not line.peak.is_declared,
        "grid_mw": line.peak.load_mw,
        "per_kw_year": line.per_kw_year,
        "share": line.share,
        **figures(0),
        "metered": line.is_metered,
        "baseline": figures(1),
    }


def _cells(line: PeakLine) -> list[str]:
    return [
        line.site,
        line.rule.name,
        _local(line.rule, line.peak.span.start),
        "no reading" if line.peak.load_mw is None else plain(line.peak.load_mw, 4),
        _kilowatts(line, 0),
        f"{_status(line)}, {_source(line)}",
    ]


def _kilowatts(line: PeakLine, side: int) -> str:
    return f"{KW_PER_MW * line.megawatts[side]:z,.1f}"


def _status(line: PeakLine) -> str:
    return "declared" if line.peak.is_declared else "provisional"


def _source(line: PeakLine) -> str:
    source = "metered" if line.is_metered else "estimated"
    return source if line.share == 1 else f"{source}, from {line.share:.0%} of the interval"


def _local(rule: GridPeak, moment: float) -> str:
    return f"{rule.local(moment):%Y-%m-%d %H:%M %Z}"
