"""`fairobd import`."""

import re
import sys
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from fairobd.cli.output import printable, refuse_unwritable
from fairobd.errors import UserError, excerpt
from fairobd.inputs.series import Reading
from fairobd.inputs.signals import CAPACITY
from fairobd.models.choice import column_patterns
from fairobd.sources.exports.converting import Conversion
from fairobd.sources.exports.intervals import round_means
from fairobd.sources.exports.request import Request
from fairobd.sources.exports.values import read_series
from fairobd.sources.formats.opening import read_export
from fairobd.times import parse_duration
from fairobd_sim.cli.options import tell
from fairobd_sim.cli.progress import progress
from fairobd_sim.traces import merging


def import_column(
    file: Path, name: str, request: Request, conversion: Conversion, count: bool, into: Path | None
) -> None:
    patterns = column_patterns()
    if not (re.sub(r":[^/+#]+$", ":", name) in patterns and name.isprintable()):
        raise UserError(f"--as {excerpt(name)} must be one of {', '.join(patterns.values())}.")
    if count and request.column:
        raise UserError("--count counts rows, so it takes no --column.")
    request = replace(request, values_stand=name.startswith(CAPACITY.name))
    refuse_unwritable([into], inputs=[file])
    if count:
        from fairobd_sim.traces.counting import count_rows

        with progress("Counting", file.stat().st_size if file.is_file() else 1) as advance:
            read, unit = count_rows(file, request, advance), None
    else:
        readings, unit = read_series(read_export(file, request), request)
        read = _changes(readings) if request.values_stand else round_means(readings, request.round)
    notes = request.notes
    cells = merging.cells_of(conversion.apply(read, unit, notes))
    if into:
        notes += merging.merge_into(into, name, cells, request.round)
    else:
        notes += merging.describe_gaps(name, list(cells), request.round)
        merging.write_columns(sys.stdout, [(name, cells)])
    for note in dict.fromkeys(notes + request.warnings):
        tell(printable(note))


def _changes(readings: list[Reading]) -> dict[int, float]:
    """A mean would hide an outage, so each keeps its own time."""
    if any(a.duration and a.time + a.duration < b.time for a, b in pairwise(readings)):
        raise UserError(
            "In a trace a capacity stands until the next, so give its return a row too."
        )
    return {int(reading.time): reading.value for reading in readings}


def conditions(options: list[str]) -> tuple[tuple[str, str], ...]:
    for option in options:
        if "=" not in option:
            raise UserError(f"--where {excerpt(option)} must look like --where LMP_TYPE=LMP.")
    return tuple((name, value) for name, _, value in (each.partition("=") for each in options))


def whole_seconds(text: str, option: str) -> int:
    try:
        seconds = parse_duration(text)
    except ValueError as error:
        raise UserError(f"{option}: {error}.") from None
    if seconds < 1 or seconds % 1:
        raise UserError(f"{option} must be a whole number of seconds.")
    return int(seconds)
