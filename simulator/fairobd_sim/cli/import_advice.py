"""Warnings about an import that succeeded. They are printed last, with a tried command."""

import difflib
import shlex
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from fairobd.config.outline import Outline
from fairobd.errors import Refused, counted, excerpt, some
from fairobd.inputs.signals import USAGE, Signal
from fairobd.sources.exports.converting import (
    Doubt,
    about_thin_rounds,
    asks_for_conversion,
    doubt_about_unit,
)
from fairobd.sources.exports.quantities import electric_unit
from fairobd.sources.exports.request import Kind, Request
from fairobd.sources.exports.values import Series
from fairobd.sources.refusals import Way
from fairobd.sources.tables.sheet import plain
from fairobd.times import format_time
from fairobd.units import refuse_other_money
from fairobd_sim.cli.options import command_with


class Imported(NamedTuple):
    name: str  # Of the trace's column.
    signal: Signal
    series: Series
    values: dict[int, float]
    is_scaled_to_a_peak: bool


def warnings(
    imported: Imported,
    request: Request,
    fleet: Outline | None,
    columns: Sequence[str],
    obstacle_to: Callable[[Way], str | None],
) -> list[str]:
    """Return the warnings. `columns` names the columns of the trace that was merged into."""
    lines = [*request.warnings, *_about_coverage(imported, request)]
    doubts = [
        *_about_the_unit(imported, request, fleet),
        *_about_the_currency(imported, request, fleet),
        *_about_the_sign(imported, request),
        *_about_the_name(imported, fleet, columns),
    ]
    lines = [f"Warning: {line}" for line in (*lines, *(doubt.message for doubt in doubts))]
    if mends := [doubt for doubt in doubts if doubt.option]:
        lines.append(_how_to_mend(mends, obstacle_to))
    return lines


def _how_to_mend(doubts: Sequence[Doubt], obstacle_to: Callable[[Way], str | None]) -> str:
    """A whole command, but only if it has been found to work."""
    options = [doubt.option for doubt in doubts]
    named = " and ".join(options)
    if any(doubt.way is None for doubt in doubts):
        return f"Only you know the unit, so no command was tried. It needs {named}"
    changes = {field: value for doubt in doubts for field, value in (doubt.way or {}).items()}
    if changes and (obstacle := obstacle_to(changes)):
        return f"That may need {named}. {obstacle}"
    return f"To mend that, run: {command_with(options)}"


def _about_coverage(imported: Imported, request: Request) -> Iterator[str]:
    if imported.series.thin and request.kind not in (Kind.CAPACITY, Kind.LIMIT):
        may_hold = request.kind.adds_up and request.hold is None and not request.counter
        hint = " If a row comes only when the value changes, add --hold." if may_hold else ""
        yield about_thin_rounds(imported.series.thin) + hint


def _about_the_unit(imported: Imported, request: Request, fleet: Outline | None) -> Iterator[Doubt]:
    unit = imported.series.unit
    if request.kind.is_in_megawatts:
        if unit is None and request.scale in (1, -1):
            yield Doubt(
                "The file names no unit, so its values are taken as MW. If they are not, give "
                "their unit: W, kW, Wh, kWh or MWh.",
                "--unit UNIT",
            )
        return
    electric = electric_unit(unit or "")
    needs_no_unit = imported.is_scaled_to_a_peak and not (electric and electric.is_energy)
    if asks_for_conversion(request) or needs_no_unit or request.scale not in (1, -1):
        return
    carbon_price = fleet.carbon_price if fleet else None
    if doubt := doubt_about_unit(imported.series, request.kind, carbon_price):
        yield doubt


def _about_the_currency(
    imported: Imported, request: Request, fleet: Outline | None
) -> Iterator[Doubt]:
    is_converted = request.exchange_rate or abs(request.scale) != 1 or imported.is_scaled_to_a_peak
    if fleet and request.kind is Kind.RATE and not is_converted:
        try:
            unit = request.unit or imported.series.unit or ""
            refuse_other_money(unit, fleet.currency, whole_too=True)
        except Refused as refusal:
            yield Doubt(f"The {refusal}. Give --exchange-rate, or set fleet.currency.")


def _about_the_sign(imported: Imported, request: Request) -> Iterator[Doubt]:
    negative = [time for time, value in imported.values.items() if value < 0]
    if imported.signal.signed or not negative:
        return
    rounds, first = counted(len(negative), "round"), format_time(negative[0])
    said = f"The value is negative in {rounds}, first {first}."
    if 2 * len(negative) > len(imported.values):
        scale = -request.scale
        yield Doubt(f"{said} Its sign may be inverted.", f"--scale {scale:g}", {"scale": scale})
    elif imported.signal is USAGE:
        yield Doubt(f"{said} The daemon takes no negative usage, so `publish` leaves those out.")
    else:
        yield Doubt(f"{said} Only a price may be, so a replay will refuse the trace.")


def _about_the_name(
    imported: Imported, fleet: Outline | None, columns: Sequence[str]
) -> Iterator[Doubt]:
    signal, _, entry = imported.name.partition(":")
    table = imported.signal.per
    if table is None:
        return
    # Without a configuration, the trace's other columns show how the sites are spelt.
    others = [column.partition(":")[2] for column in columns if column != imported.name]
    names = fleet.names.get(table, []) if fleet else list(filter(None, others))
    by_plain = {plain(name): name for name in names}
    if plain(entry) in by_plain:
        return
    nearest = difflib.get_close_matches(plain(entry), by_plain, n=1, cutoff=0.5 if fleet else 0.8)
    option = f"--as {shlex.quote(f'{signal}:{by_plain[nearest[0]]}')}" if nearest else ""
    left = f" The column {imported.name} stays in the trace until you delete it." if columns else ""
    if fleet:
        has = f"It has {some(map(excerpt, names), 10)}." if names else "It has none."
        yield Doubt(f"{fleet.path} has no {table} {excerpt(entry)}. {has}{left}", option, {})
    elif nearest and _is_a_slip(entry, by_plain[nearest[0]]):
        alike = excerpt(by_plain[nearest[0]])
        yield Doubt(
            f"{excerpt(entry)} may be a typo for {alike}, which the trace has.{left}", option, {}
        )


def _is_a_slip(one: str, other: str) -> bool:
    """Whether `one` may be a typo. Names that differ only in a last number or letter are not."""
    return one.rstrip("0123456789")[:-1] != other.rstrip("0123456789")[:-1]
