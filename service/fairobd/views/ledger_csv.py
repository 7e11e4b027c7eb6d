"""The ledger for a spreadsheet: a line for each round and site. Its sums are the statement's."""

import csv
from collections.abc import Iterable, Iterator
from typing import TextIO

import numpy as np

from fairobd.core.arrays import Matrix
from fairobd.inputs.signals import HEALTH, PRICE, Signal, Values
from fairobd.ledger.account.account import Account, by_row
from fairobd.ledger.account.comparison import compare
from fairobd.ledger.rows import Table
from fairobd.times import format_time
from fairobd.views.feature_view import View

_LABELS = ("time", "duration", "site", "currency", "downtime")


def write_ledger(file: TextIO, tables: Iterable[Table], account: Account) -> None:
    writer = csv.writer(file, lineterminator="\n")
    for index, table in enumerate(tables):
        means, amounts = _columns(table, account)
        if index == 0:
            writer.writerow([*_LABELS, *means, *amounts])
        writer.writerows(_lines(table, _stacked(means), _stacked(amounts), account.site))


def _columns(table: Table, account: Account) -> tuple[dict[str, Matrix], dict[str, Matrix]]:
    """Return two sets of columns: means over a row's time, and totals for that time."""
    facts, meters = table.facts, account.meters
    compared = compare(table, meters)
    known = Values(table.model.columns, facts.known)

    def of(values: Values, signal: Signal) -> Matrix:
        return values.of(signal) if signal in table.model.signals else np.zeros_like(facts.load)

    means = {
        "price": of(table.values, PRICE),
        "price_known": of(known, PRICE),
        "health": of(table.values, HEALTH),
        "health_known": of(known, HEALTH),
        "decided_load": facts.decided,
        "load": facts.load,
        "load_measured": facts.load_share,
        "baseline_load": facts.load
        if table.is_shadow or meters.contradict_decisions
        else facts.baseline,
        "metered": facts.meter_share,
        "meter_in_doubt": facts.doubted_share,
    }
    amounts = {
        "energy_mwh": compared.ours.energy,
        "bill": compared.ours.bill,
        "damage": compared.ours.damage,
        "baseline_energy_mwh": compared.baseline.energy,
        "baseline_bill": compared.baseline.bill,
        "baseline_damage": compared.baseline.damage,
    }
    for key, lines in account.lines.items():
        for prefix, part in zip(("", "baseline_"), by_row(lines, table), strict=True):
            amounts[f"{prefix}bill"] = amounts[f"{prefix}bill"] + part
            amounts[prefix + key] = part
    for view in account.model.all_that_are(View):
        amounts |= view.ledger_columns(account, table)
    return means, amounts


def _stacked(columns: dict[str, Matrix]) -> Matrix:
    """Stack the columns into an array by row, site and column. Adding zero turns -0.0 into 0.0."""
    return np.stack(list(columns.values()), axis=-1) + 0.0


def _lines(
    table: Table, means: Matrix, amounts: Matrix, only: str | None
) -> Iterator[list[object]]:
    settings = table.model.settings
    sites, currency = list(map(as_text, settings.sites)), as_text(settings.fleet.currency)
    for row in range(len(table.start)):
        first, end, length = (
            int(each[row]) for each in (table.start, table.end, table.round_length)
        )
        for start in range(first, end, length):  # Downtime has one row for a run of rounds.
            seconds = min(length, end - start)
            numbers = np.hstack([means[row], amounts[row] * (seconds / (end - first))]).tolist()
            time, is_downtime = format_time(start), int(table.is_downtime[row])
            for name, site, cells in zip(settings.sites, sites, numbers, strict=True):
                if only in (None, name):
                    yield [time, seconds, site, currency, is_downtime, *cells]


def as_text(name: str) -> str:
    """Escape a name that a spreadsheet would otherwise run as a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
