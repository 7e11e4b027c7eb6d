"""Counts a log's rows by round. A large log is read in blocks, so memory does not grow with it."""

import codecs
import gzip
import re
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import polars as pl

from fairobd.errors import UserError
from fairobd.sources.exports.export import Export
from fairobd.sources.exports.intervals import refuse_long_span
from fairobd.sources.exports.request import Request
from fairobd.sources.exports.rows import filtered, without_odd_rows
from fairobd.sources.exports.times.layout import Layout, find_layout
from fairobd.sources.exports.times.timeline import timeline_of
from fairobd.sources.formats.headers import export_of
from fairobd.sources.formats.opening import GZIP, ZIP, read_export
from fairobd.sources.formats.parquet import PARQUET, as_text, table_export
from fairobd.sources.tables.sheet import Row, plain, sheet_of
from fairobd.text import decode, encoding_of
from fairobd.times import round_start

BLOCK = 8 << 20
_HEAD = 1 << 18
_ROWS_SAMPLED, _ROWS_IN_A_FRAME = 5000, 1_000_000
_ISO_WITH_OFFSET = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:[\d.]+(Z|[+-]\d\d:?\d\d)")


def count_rows(path: Path, request: Request, advance: Callable[[float], None]) -> dict[int, float]:
    """Count the rows in each round, including empty rounds. `advance` gets the bytes read."""
    try:
        with path.open("rb") as raw:
            export, layout, weights = _tally(path, raw, request, advance)
    except (OSError, EOFError, UnicodeError, pl.exceptions.PolarsError) as error:
        reason = getattr(error, "strerror", None) or str(error).partition("\n")[0][:200]
        raise UserError(f"Cannot read {path}: {reason}.") from None
    counts: Counter[int] = Counter()
    weight_of = dict(zip(map(id, export.rows), weights, strict=True))
    export, timeline = without_odd_rows(
        export, lambda rows: timeline_of(rows, layout, request, events=True), request, most=0
    )
    for start, row in zip(timeline.starts, export.rows, strict=True):
        counts[round_start(start, request.round)] += weight_of[id(row)]
    refuse_long_span(min(counts), max(counts), request.round)
    request.notes.append(f"Counted {counts.total():,} rows.")
    return {s: counts[s] for s in range(min(counts), max(counts) + 1, request.round)}


def _tally(
    path: Path, raw: IO[bytes], request: Request, advance: Callable[[float], None]
) -> tuple[Export, Layout, list[int]]:
    """The log's distinct times as a small export, and how many rows each stands for."""
    packed = raw.read(2) == GZIP
    raw.seek(0)
    stream: Any = gzip.GzipFile(fileobj=raw) if packed else raw
    head = stream.read(_HEAD)
    encoding = request.encoding or encoding_of(head)
    text = head.decode(encoding, "ignore")
    if head.startswith(PARQUET):
        return _tally_parquet(path, request)
    if len(head) < _HEAD or head.startswith(ZIP) or text.lstrip()[:1] in "[{<" or "\n" not in text:
        export = filtered(read_export(path, request), request)
        return export, find_layout(export, request), [1] * len(export.rows)

    export = export_of(
        sheet_of(decode(text[: text.rfind("\n")].encode(), str(path)), str(path)),
        replace(request, notes=[]),
    )
    stream.seek(0)
    if not encoding.startswith("utf-8"):
        stream = codecs.EncodedFile(stream, "utf-8", encoding)
    for _ in range(export.rows[0].line - 1):
        stream.readline()

    def frames(columns: list[int]) -> Iterator[pl.DataFrame]:
        read = 0
        for block in _blocks(stream):
            yield _frame(block, export, columns)
            advance(raw.tell() - read)
            read = raw.tell()

    return _tally_frames(export, frames, request)


def _tally_parquet(path: Path, request: Request) -> tuple[Export, Layout, list[int]]:
    table = as_text(pl.scan_parquet(path, glob=False))
    export = table_export(table.head(_ROWS_SAMPLED), str(path))

    def frames(columns: list[int]) -> Iterator[pl.DataFrame]:
        wanted = table.select(pl.nth(index).alias(str(index)) for index in dict.fromkeys(columns))
        for first in range(0, table.select(pl.len()).collect().item(), _ROWS_IN_A_FRAME):
            yield wanted.slice(first, _ROWS_IN_A_FRAME).collect()

    return _tally_frames(export, frames, request)


def _tally_frames(
    export: Export, frames: Callable[[list[int]], Iterator[pl.DataFrame]], request: Request
) -> tuple[Export, Layout, list[int]]:
    """`export` is the log's head, and `frames` gives some columns of all its rows."""
    layout, line = find_layout(export, request), export.rows[0].line
    wanted = {export.index_of(name, "--where"): plain(value) for name, value in request.where}
    rows: dict[tuple[str, ...], list[int]] = {}
    for frame in frames([*layout.columns, *wanted]):
        grouped = _grouped(frame.with_row_index("line", line), layout, wanted, request.round)
        for *key, first, count in grouped.iter_rows():
            rows.setdefault(tuple(key), [first, 0])[1] += count
        line += frame.height
    if not rows:
        raise UserError(f"--where matches no row of {export.file}.")

    def row_of(key: tuple[str, ...], first: int) -> Row:
        cells = dict(zip(layout.columns, key, strict=True))
        return Row(first, [(cells.get(index) or "").strip() for index in range(len(export.names))])

    small = replace(export, rows=[row_of(key, first) for key, (first, _) in rows.items()])
    return small, layout, [count for _, count in rows.values()]


def _blocks(stream: IO[bytes]) -> Iterator[bytes]:
    """The next block is read while this one is counted."""
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(_block, stream)
        while block := coming.result():
            coming = reader.submit(_block, stream)
            yield block


def _block(stream: IO[bytes]) -> bytes:
    """Read a block that ends with a whole row, even where a quoted cell holds line breaks."""
    parts = [stream.read(BLOCK), stream.readline()]
    quotes = sum(part.count(b'"') for part in parts if b'"' in part)
    while quotes % 2 and len(parts) < 10_000 and (more := stream.readline()):
        parts.append(more)
        quotes += more.count(b'"')
    return b"".join(parts)


def _frame(block: bytes, export: Export, columns: list[int]) -> pl.DataFrame:
    schema = {str(index): pl.String for index in range(len(export.names))}
    rows = pl.scan_csv(
        block, has_header=False, separator=export.delimiter, schema=schema,
        truncate_ragged_lines=True, encoding="utf8-lossy",
    )  # fmt: skip
    return rows.select(*dict.fromkeys(map(str, columns))).collect()


def _grouped(
    frame: pl.DataFrame, layout: Layout, wanted: dict[int, str], length: int
) -> pl.DataFrame:
    """Count the rows by time. Times are truncated first, so that few are left to parse."""
    time = pl.col(str(layout.time))
    for index, value in wanted.items():
        frame = frame.filter(pl.col(str(index)).str.strip_chars().str.to_lowercase() == value)
    if frame[str(layout.time)].has_nulls():
        frame = frame.filter(time.is_not_null())  # Empty lines.
    by_minute, first = length % 60 == 0, frame[str(layout.time)][0] if frame.height else ""
    keys = [_cut(pl.col(str(index)), by_minute) for index in layout.columns]
    offset, iso = "", _ISO_WITH_OFFSET.fullmatch(first)
    if iso and frame.select(time.str.ends_with(iso[1]).all()).item():
        # Far quicker than a pattern. Tens of minutes will do, unless the offset is like +05:45.
        by_tens = length % 600 == 0 and iso[1][-1] in "Z0"
        keys[0] = time.str.head(15 if by_tens else 16 if by_minute else 19)
        offset = "0" * by_tens + iso[1]
    elif re.fullmatch(r"\d{10}(\d{3}){0,3}(\.\d+)?", first):
        seconds = time.str.head(10).cast(pl.Int64, strict=False)
        keys[0] = (seconds // 60 * 60 if by_minute else seconds).cast(pl.String).fill_null(time)
    # Logs are nearly in order, so runs of equal times shrink them before anything is hashed.
    runs = frame.select((pl.struct(keys) if keys[1:] else keys[0]).rle().struct.unnest())
    firsts = frame["line"].gather(runs["len"].cum_sum() - runs["len"])
    runs = runs.with_columns(firsts)
    runs = runs.unnest("value") if keys[1:] else runs.rename({"value": str(layout.time)})
    names = list(map(str, layout.columns))
    grouped = runs.group_by(names).agg(pl.col("line").min(), pl.col("len").sum()).sort("line")
    return grouped.with_columns(time + offset)


def _cut(text: pl.Expr, by_minute: bool) -> pl.Expr:
    if by_minute:
        return text.str.replace(r"(\d:\d\d):\d\d([.,]\d+)?", "${1}")
    return text.str.replace(r"(\d:\d\d:\d\d)[.,]\d+", "${1}")
