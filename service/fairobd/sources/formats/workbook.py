"""An xlsx workbook's sheets as text."""

import io
import warnings
from dataclasses import replace
from datetime import datetime, timedelta

from fairobd.errors import UserError, excerpt
from fairobd.sources.exports.export import Export, joined, listed
from fairobd.sources.exports.request import Request
from fairobd.sources.formats.headers import export_of
from fairobd.sources.refusals import Unsettled, each_of
from fairobd.sources.tables.sheet import MOST_CELLS, Row, Sheet, plain


def workbook_export(data: bytes, name: str, request: Request) -> Export:
    """Sheets with the same columns, such as one for each month, are read as one."""
    sheets = _sheets(data, name)
    if request.sheet:
        chosen = {t: s for t, s in sheets.items() if plain(t) == plain(request.sheet)}
        if not chosen:
            raise UserError(
                f"--sheet {excerpt(request.sheet)} is not one of {listed(list(sheets))}."
            )
        sheets = chosen
    exports, errors = {}, []
    for title, sheet in sheets.items():
        try:
            exports[title] = export_of(sheet, replace(request, sheet=None))
        except UserError as error:
            errors.append(error)
    if not exports:
        raise errors[0] if errors else UserError(f"{name} has no sheets.")
    if len({tuple(each.names) for each in exports.values()}) > 1:
        largest_first = sorted(exports, key=lambda title: -len(exports[title].rows))
        problem = f"{name} has data in {listed(list(exports))}."
        raise Unsettled(problem, "Pick one with --sheet.", each_of("sheet", largest_first))
    request.notes.append(f"Read the sheets {listed(list(exports))}, of {len(sheets)}.")
    return joined(exports, "sheet", name)


def _sheets(data: bytes, name: str) -> dict[str, Sheet]:
    import openpyxl

    sheets, seen = {}, 0
    try:
        with warnings.catch_warnings(action="ignore"):  # About styles, which do not matter here.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Some writers misstate them.
                rows: list[Row] = []
                width = 0
                for line, cells in enumerate(sheet.iter_rows(values_only=True), 1):
                    width = max(width, len(cells))
                    if seen + max(line, len(rows) * width) > MOST_CELLS:
                        raise UserError(f"{name} has more than the limit of {MOST_CELLS:,} cells.")
                    if any(texts := list(map(_text, cells))):
                        rows.append(Row(line, texts))
                seen += len(rows) * width
                rows = [Row(line, row + [""] * (width - len(row))) for line, row in rows]
                sheets[sheet.title] = Sheet(f"{name}, sheet {excerpt(sheet.title)}", rows)
    except (LookupError, ValueError, TypeError, SyntaxError, AttributeError) as error:
        raise UserError(f"{name} is a damaged workbook ({error}). Save it again.") from None
    return sheets


def _text(cell: object) -> str:
    if isinstance(cell, datetime):  # A spreadsheet's 14:00 is often 13:59:59.999.
        return (cell + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(cell, timedelta):
        return "{}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    if isinstance(cell, float):  # A further digit shows that the point is no thousands mark.
        return repr(cell) + "0" * (len(repr(cell).partition(".")[2]) == 3 and "e" not in repr(cell))
    return "" if cell is None else str(cell).strip()
