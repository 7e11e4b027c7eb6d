"""Finds an export's values, and reads them as numbers in one unit."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fairobd.core.arrays import Vector
from fairobd.errors import UserError, excerpt
from fairobd.sources.exports.choices import column_ways, is_no_usage
from fairobd.sources.exports.export import CLOCK, VALUE, Export, listed, looks_like_time
from fairobd.sources.exports.quantities import (
    cannot_be_power,
    common_unit,
    electric_unit,
    inactive_unit,
    rate_unit,
    without_sizes,
)
from fairobd.sources.exports.request import Kind, Request
from fairobd.sources.refusals import Unsettled
from fairobd.sources.tables.numbers import decimal_mark, is_blank, is_number, parse_numbers
from fairobd.sources.tables.sheet import Column
from fairobd.units import is_currency

_LABELS = re.compile(
    r"(^|[ _.]|pt|node|item|u)id($|[ _])|version|nbr|^hour( number)?$|_hr$|interval|sequence"
    r"|^pos$|^group$|duration|serial|(meter|account).?(number|no\b)",
    re.IGNORECASE,
)
_SERIAL_NUMBER = re.compile(r"'?(\d{10,}(\.0)?|0\d{4,})")
_FORMATTED_SERIAL_NUMBER = re.compile(r"\d{1,3}(\W\d{3}){3,}|\d([.,]\d+)?E\+1\d")
_DIGITS_OF_AN_EAN = 18
_SUFFIXED = re.compile(r"(.*\d)\s?([^\d\s.,()-][^\d]{0,15})")
# As dashboards abbreviate. A B behind a space is bytes, unless a unit follows it.
_ABBREVIATED = re.compile(r"(.*\d)(?:\s?([kKMGT]|Mil|Bil|Tri|B(?= ))|(B))(?: (\D+))?")
_TIMES = {"k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "G": 1e9, "B": 1e9, "Bil": 1e9}
_TIMES |= {"T": 1e12, "Tri": 1e12}
_A_LIMIT = re.compile(r"value|limit|(\b|_)[km]w\b", re.IGNORECASE)
_CURRENCY = re.compile(r"currency|währung|valuta|devise|moneda", re.IGNORECASE)
_DESCRIBES = re.compile(r"type|metric|field|measure|quantity|register|__name__|entity", re.I)


def value_columns(export: Export, times: Sequence[int], request: Request) -> list[int]:
    """The columns of values. There are several only with --sum, or if they share a name."""
    if request.column:
        found = [index for index in export.indexes_of(request.column) if index not in times]
        if request.sum and not found and "+" in request.column:
            terms = map(str.strip, request.column.split("+"))
            return list(dict.fromkeys(export.index_of(term, "--column") for term in terms))
        if found and (request.sum or _are_twins(export, found)):
            return found
        if len(found) > 1:
            names = [export.names[index] for index in found]
            raise Unsettled(
                f"--column {excerpt(request.column)} fits {len(found)} columns of {export.file}. "
                f"It has {listed(names)}.",
                ways=column_ways(names, request),
            )
        return [export.index_of(request.column, "--column")]
    found = _likely_columns(export, times, request)
    if not found:
        raise Unsettled(
            f"No column of {export.file} holds numbers.",
            "Name the column of values with --column.",
            [{"count": True}] if request.kind is Kind.LOAD else [],
        )
    names = [export.names[index] for index in found]
    known = request.habits.usage if request.kind is Kind.METER else None
    if not ((request.sum and not known) or _are_twins(export, found)):
        or_sum = ", or add them up with --sum" if request.kind.adds_up and not known else ""
        raise Unsettled(
            f"{export.file} has numbers in {listed(names)}.",
            f"Pick one with --column{or_sum}.",
            [known] if known else column_ways(names, request),
        )
    if request.kind is Kind.METER and all(map(is_no_usage, names)):
        request.warnings.append(f"By its name, {listed(names)} is not the mean power drawn.")
    return found


def _are_twins(export: Export, indexes: Sequence[int]) -> bool:
    return len({export.names[index] for index in indexes}) == 1


def _likely_columns(export: Export, times: Sequence[int], request: Request) -> list[int]:
    def holds_numbers(index: int) -> bool:
        if request.kind is Kind.LIMIT and not export.has_values(index):
            return bool(_A_LIMIT.search(export.names[index]))  # No limit is in force.
        sample = ["" if CLOCK.fullmatch(cell) else cell for cell in export.sample(index)]
        return 2 * sum(is_numeric(c) and not looks_like_time(c) for c in sample) > len(sample)

    def is_measured(index: int) -> bool:
        name, sample = export.names[index], export.sample(index) or [""]
        if request.kind is Kind.METER and (cannot_be_power(name) or cannot_be_power(sample[0])):
            return False
        is_label = len(set(sample)) < len(sample) or len(sample[0]) == _DIGITS_OF_AN_EAN
        is_serial = is_label and all(map(_SERIAL_NUMBER.fullmatch, sample))
        if len(sample) > 2 and len(set(sample)) == 1:  # A spreadsheet may have formatted it.
            is_serial |= bool(_FORMATTED_SERIAL_NUMBER.fullmatch(sample[0]))
        return bool(electric_unit(name)) or not (_LABELS.search(name) or is_serial)

    chosen_by = {export.index_of(name, "--where") for name, _ in request.where}
    own = (i for i, name in enumerate(export.names) if i not in times and name not in export.labels)
    numeric = [index for index in own if index not in chosen_by and holds_numbers(index)]
    named = [index for index in numeric if export.names[index] in ("value", "_value", VALUE)]
    measured = list(filter(is_measured, numeric))
    if request.kind is Kind.RATE and any(rate_unit(export.names[index]) for index in measured):
        # Drop columns of energy or power, such as a traded volume beside a price.
        measured = [
            i for i in measured if rate_unit(export.names[i]) or not electric_unit(export.names[i])
        ]
    return named[-1:] or measured or numeric


def is_numeric(cell: str) -> bool:
    """Whether the cell is a number, with or without a unit after it."""
    suffixed = _SUFFIXED.fullmatch(cell)
    return is_number(cell) or bool(suffixed and is_number(suffixed[1]))


def numbers_in(
    export: Export, index: int, times: Sequence[int], request: Request
) -> tuple[Vector, list[str]]:
    """The column's numbers, with NaN for blanks, and each row's unit if the rows state any."""
    column, multipliers, units = _without_suffixes(export.column(index))
    others = (export.sample(other) for other in range(len(export.names)) if other not in times)
    mark = {"point": ".", "comma": ",", None: None}[request.decimal]
    mark = mark or decimal_mark([column.cells, *others], export.delimiter)
    numbers = parse_numbers(column, mark, "Settle it with --decimal point or --decimal comma.")
    return numbers * multipliers, units or _units_beside(export, index)


def _without_suffixes(column: Column) -> tuple[Column, Vector | float, list[str]]:
    """Dashboards write the unit behind each number, and change its prefix from row to row."""
    if all(cell[-1:].isdigit() or is_blank(cell) for cell in column.cells):
        return column, 1.0, []
    cells, multipliers, units = [], [], []
    for cell in column.cells:
        number, multiplier, unit = cell, 1.0, ""
        if match := _ABBREVIATED.fullmatch(cell):
            number, multiplier, unit = match[1], _TIMES[match[2] or match[3]], match[4] or ""
        elif (match := _SUFFIXED.fullmatch(cell)) and not is_number(cell):
            number, unit = match[1], match[2]
        cells.append(number)
        multipliers.append(multiplier)
        units.append(unit)
    return replace(column, cells=cells), np.array(multipliers), units if any(units) else []


def _units_beside(export: Export, index: int) -> list[str]:
    """Each row's unit, from a column of units.

    If there are several such columns, they are all to the right of their values, or all to the
    left.
    """
    columns = [other for other in range(len(export.names)) if _holds_units(export, other)]
    if not columns or _named_in(export.names[index]):
        return []
    stand_left = not (columns[0] and any(map(is_number, export.sample(columns[0] - 1))))
    own = min(columns, key=lambda other: ((other < index) != stand_left, abs(other - index)))
    return list(export.column(own).cells)


def _holds_units(export: Export, index: int) -> bool:
    cells = set(export.sample(index))
    if re.search(r"(units?(_of_measurement)?|uom)$", export.names[index], re.IGNORECASE):
        return bool(cells) and not any(map(is_number, cells))
    return bool(cells) and all(1 < len(cell) < 8 and _named_in(cell) for cell in cells)


def in_one_unit(
    export: Export, index: int, numbers: Vector, units: Sequence[str], request: Request
) -> tuple[Vector, str | None]:
    """One series' numbers in a common unit, and that unit. `units` come from `numbers_in`."""
    stated = [unit for unit, number in zip(units, numbers, strict=False) if not np.isnan(number)]
    distinct = list(dict.fromkeys(stated))
    if len(distinct) > 1:
        if not (common := common_unit(distinct)):
            complaint = f"changes the unit, from {excerpt(distinct[0])} to {excerpt(distinct[1])}."
            raise export.column(index).error(
                units.index(distinct[1]), f"{complaint} Export the data in one unit."
            )
        unit: str | None = common[0]
        numbers = numbers * [common[1].get(each, np.nan) for each in units]
    elif distinct and not is_blank(distinct[0]):
        unit = distinct[0]
    else:
        unit = _unit_around(export, index, request)
    if request.kind is Kind.RATE:
        unit = _with_currency(export, unit)
    named = f"in {unit}" if unit else "with no unit named"
    request.notes.append(f"The values are in {excerpt(export.names[index], 100)}, {named}.")
    return numbers * request.scale, unit


def _with_currency(export: Export, unit: str | None) -> str | None:
    """A price's unit may be in two parts, such as EUR in one column and MWH in another."""
    named = (i for i, name in enumerate(export.names) if _CURRENCY.search(name))
    found = sorted({cell for i in named for cell in export.column(i).cells if is_currency(cell)})
    per = electric_unit(unit or "")
    if not found or (unit and not (per and per.is_energy)):
        return unit
    if len(found) > 1:
        raise UserError(
            f"{export.file} has prices in {listed(found)}. Export them in one currency."
        )
    return f"{found[0]}/{per.name}" if per else found[0]


def _unit_around(export: Export, index: int, request: Request) -> str | None:
    """The unit that the header names, or else the nearest other text about the values."""
    name = export.names[index]
    if unit := _named_in(name) or _named_in(export.subtitles.get(name, "")):
        return unit
    for pattern, unit in request.habits.units.items():
        if re.search(pattern, name, re.IGNORECASE):
            return unit
    if request.kind is Kind.RATE:
        return rate_unit(export.titles)
    describing = (i for i, each in enumerate(export.names) if _DESCRIBES.search(each))
    for text in (*(" ".join(set(export.sample(i))) for i in describing), export.titles):
        # The titles may give a total of energy above a column of power, or the other way round.
        found = electric_unit(without_sizes(text))
        if found and not re.search("power|demand" if found.is_energy else "energy", name, re.I):
            return found.name
    return None


def _named_in(text: str) -> str | None:
    electric = electric_unit(text)
    return rate_unit(text) or inactive_unit(text) or (electric.name if electric else None)
