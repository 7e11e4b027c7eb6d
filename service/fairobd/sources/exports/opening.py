"""Opens an export by what it holds and not by its name: text, JSON, a workbook or an archive."""

import gzip
import io
import json
import warnings
import zipfile
import zlib
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from fairobd.errors import UserError, excerpt
from fairobd.sources.exports.export import Export, export_of, listed
from fairobd.sources.exports.json_export import json_export
from fairobd.sources.exports.request import Request
from fairobd.sources.tables.sheet import MOST_BYTES, Row, Sheet, plain, sheet_of
from fairobd.text import decode, read_bytes

GZIP, ZIP, _OLD_EXCEL = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_export(path: Path, request: Request) -> Export:
    data, name = read_bytes(path, MOST_BYTES), str(path)
    try:
        if data.startswith(GZIP):
            data = _limited(gzip.GzipFile(fileobj=io.BytesIO(data)).read(MOST_BYTES + 1), name)
        if data.startswith(ZIP):
            archive = zipfile.ZipFile(io.BytesIO(data))
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                raise _too_large(name)
            if "xl/workbook.xml" in archive.namelist():
                return _workbook(data, name, request)
            data = _only_member(archive, name)
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise UserError(f"{name} cannot be unpacked ({error}). Download it again.") from None
    if data.startswith((_OLD_EXCEL, ZIP)):
        raise UserError(f"{name} is an old, locked or packed workbook. Save it as xlsx or CSV.")
    text = decode(data, name)
    if text.lstrip()[:1] in ("{", "["):
        return json_export(_json(text, name), name)
    if text.lstrip()[:1] == "<":
        raise UserError(f"{name} is XML or a web page. Download the CSV form of the data.")
    return export_of(sheet_of(text, name), request.notes)


def _limited(data: bytes, name: str) -> bytes:
    if len(data) > MOST_BYTES:
        raise _too_large(name)
    return data


def _too_large(name: str) -> UserError:
    return UserError(f"{name} unpacks to more than the limit of {MOST_BYTES >> 20} MiB.")


def _only_member(archive: zipfile.ZipFile, name: str) -> bytes:
    files = [f for f in archive.namelist() if not f.endswith("/") and not f.startswith("__MACOSX")]
    if len(files) != 1:
        raise UserError(f"{name} holds {len(files)} files. Unpack it, and import them one by one.")
    return archive.read(files[0])


def _json(text: str, name: str) -> Any:
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
        return [json.loads(line) for line in text.split("\n") if line.strip()]
    except (ValueError, RecursionError) as error:
        raise UserError(f"{name} is not valid JSON: {error}.") from None


def _workbook(data: bytes, name: str, request: Request) -> Export:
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
            exports[title] = export_of(sheet, request.notes)
        except UserError as error:
            errors.append(error)
    if not exports:
        raise errors[0] if errors else UserError(f"{name} has no sheets.")
    first, *others = exports.values()
    if any(other.names != first.names for other in others):
        raise UserError(f"{name} has data in {listed(list(exports))}. Pick one with --sheet.")
    request.notes.append(f"Read the sheets {listed(list(exports))}, of {len(sheets)}.")
    if not others:
        return first
    rows = [
        Row(row.line, [title, *row.cells]) for title, each in exports.items() for row in each.rows
    ]
    return replace(first, file=name, names=["sheet", *first.names], rows=rows)


def _sheets(data: bytes, name: str) -> dict[str, Sheet]:
    import openpyxl

    sheets = {}
    try:
        with warnings.catch_warnings(action="ignore"):  # About styles, which do not matter here.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Some writers misstate them.
                cells = ([_text(cell) for cell in row] for row in sheet.iter_rows(values_only=True))
                rows = [Row(line, row) for line, row in enumerate(cells, 1) if any(row)]
                width = max((len(row.cells) for row in rows), default=0)
                rows = [Row(line, row + [""] * (width - len(row))) for line, row in rows]
                sheets[sheet.title] = Sheet(f"{name}, sheet {excerpt(sheet.title)}", rows)
    except (LookupError, ValueError, TypeError, SyntaxError) as error:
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
