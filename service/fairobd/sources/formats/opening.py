"""Opens an export by what it holds, and not by its name."""

import bz2
import gzip
import io
import json
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

from fairobd.errors import UserError
from fairobd.sources.exports.export import Export, joined
from fairobd.sources.exports.request import Request
from fairobd.sources.formats.green_button import green_button_export
from fairobd.sources.formats.headers import export_of
from fairobd.sources.formats.json_records import json_export
from fairobd.sources.formats.parquet import PARQUET, parquet_export
from fairobd.sources.formats.workbook import workbook_export
from fairobd.sources.formats.xml_records import xml_tree
from fairobd.sources.tables.sheet import sheet_of
from fairobd.text import decode, encoding_of, read_bytes

GZIP, ZIP, _OLD_EXCEL = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_STREAMS: dict[bytes, Any] = {GZIP: gzip, b"\xfd7zXZ\0": lzma}  # By their first bytes.
_STREAMS |= {b"BZh%d1AY" % level: bz2 for level in range(1, 10)}
_TAR = b"ustar\0", b"ustar  \0"
_OTHER_ARCHIVES = b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!\x1a"
_DAMAGE = (
    OSError,
    EOFError,
    RuntimeError,
    ValueError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
)
_DEEPEST, _MOST_FILES = 3, 2000


def read_export(path: Path, request: Request) -> Export:
    return export_from(read_bytes(path, request.most_bytes), str(path), request)


def export_from(data: bytes, name: str, request: Request) -> Export:
    files = unpacked(data, name, request.most_bytes)
    with _refusing_damage(name):
        exports = {each: _export(content, each, request) for each, content in files}
    if len({tuple(each.names) for each in exports.values()}) != 1:
        raise UserError(
            f"{name} holds {len(files)} files, and not all with the same columns. "
            "Unpack it, and import them one by one."
        )
    return joined(exports, "file", name)


def unpacked(data: bytes, name: str, most_bytes: int) -> list[tuple[str, bytes]]:
    """Each file in an archive, with its name. Any other data is its own only file."""
    with _refusing_damage(name):
        return list(_Unpacker(name, most_bytes).files(data, name, 0))


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise UserError(f"{name} cannot be unpacked ({error}). Download it again.") from None


class _Unpacker:
    """Unpacks nested archives. The limits apply to the total, and are checked before unpacking."""

    def __init__(self, name: str, most_bytes: int) -> None:
        self._name, self._most_bytes = name, most_bytes
        self._bytes = self._files = 0

    def files(self, data: bytes, name: str, depth: int) -> Iterator[tuple[str, bytes]]:
        if depth >= _DEEPEST and data.startswith((*_STREAMS, ZIP)):
            raise UserError(
                f"{self._name} has archives nested past the limit of {_DEEPEST} levels."
            )
        if codec := next((_STREAMS[mark] for mark in _STREAMS if data.startswith(mark)), None):
            with codec.open(io.BytesIO(data)) as stream:  # A stream states no reliable size.
                while block := stream.read(1 << 20):
                    self._count(len(block), 0)
            yield from self.files(codec.decompress(data), name, depth + 1)
        elif data.startswith(ZIP):
            archive = zipfile.ZipFile(io.BytesIO(data))
            members = [
                m
                for m in archive.infolist()
                if not (m.is_dir() or m.filename.startswith("__MACOSX"))
            ]
            self._count(sum(member.file_size for member in members), len(members))
            if "xl/workbook.xml" in archive.namelist():
                yield name, data
                return
            for member in members:
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    # Other methods unpack without a size limit.
                    raise ValueError("it uses an unsupported compression method")
                with archive.open(member) as stream:
                    inner = name if len(members) == 1 else f"{name}, {member.filename}"
                    yield from self.files(stream.read(member.file_size), inner, depth + 1)
        elif data.startswith(_OTHER_ARCHIVES) or data.startswith(_TAR, 257):
            raise UserError(f"{name} is packed with tar, zstd, 7z or RAR. Unpack it first.")
        else:
            yield name, data

    def _count(self, size: int, files: int) -> None:
        self._bytes, self._files = self._bytes + size, self._files + files
        if self._bytes > self._most_bytes or self._files > _MOST_FILES:
            raise UserError(
                f"{self._name} unpacks to more than the limit of {self._most_bytes >> 20} MiB "
                f"or {_MOST_FILES:,} files."
            )


def _export(data: bytes, name: str, request: Request) -> Export:
    if data.startswith(ZIP):
        return workbook_export(data, name, request)
    if data.startswith(PARQUET):
        return parquet_export(data, name, request)
    if data.startswith(_OLD_EXCEL):
        raise UserError(f"{name} is an old or locked workbook. Save it as xlsx or CSV.")
    encoding = request.encoding or encoding_of(data, [request.column or "", *chain(*request.where)])
    if not (request.encoding or encoding.startswith("utf")):
        request.notes.append(f"The text is read as {encoding}; --encoding overrides that.")
    text = decode(data, name, encoding)
    if re.match(r"\s*(\{|\[\s*[][{\"\d])", text):
        return json_export(parse_json(text, name), name, request)
    if text.lstrip()[:1] == "<":
        tree = xml_tree(text, name)
        return green_button_export(tree, name, request) or json_export(tree, name, request)
    return export_of(sheet_of(text, name), request)


def parse_json(text: str, name: str) -> Any:
    """Parses one JSON value, or one value on each line."""
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
        return [json.loads(line) for line in text.split("\n") if line.strip()]
    except RecursionError:
        raise UserError(f"{name} is nested past the limit of what can be read.") from None
    except ValueError as error:
        raise UserError(f"{name} is not valid JSON: {error}.") from None
