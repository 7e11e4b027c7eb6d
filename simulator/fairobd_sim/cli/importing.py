"""The `import` command."""

import math
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from fairobd.errors import UserError, excerpt
from fairobd.times import parse_duration
from fairobd_sim.cli.inputs import tell

if TYPE_CHECKING:
    from fairobd_sim.importing.converting import Conversion
    from fairobd_sim.importing.request import Request

commands = typer.Typer()


def _positive(number: float | None) -> float | None:
    if number is not None and not 0 < number < math.inf:
        raise typer.BadParameter("must be above zero")
    return number


def _amount(text: str) -> Any:
    return typer.Option(callback=_positive, help=text)


@commands.command("import")
def import_export(
    file: Annotated[Path, typer.Argument(help="CSV, xlsx or JSON; also zipped or gzipped.")],
    name: Annotated[
        str, typer.Option("--as", help="workload, price:SITE, health:SITE or demand:REGION.")
    ],
    column: Annotated[str | None, typer.Option(help="The column with the values.")] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Keep these rows. Repeatable.")
    ] = None,
    timezone: Annotated[str | None, typer.Option(help="For times that name none.")] = None,
    round_: Annotated[str, typer.Option("--round", help="The length of a round.")] = "1h",
    count: Annotated[bool, typer.Option("--count", help="Count the rows in each round.")] = False,
    into: Annotated[Path | None, typer.Option(help="Merge into this trace.")] = None,
    time_column: Annotated[str | None, typer.Option(help="The column with the times.")] = None,
    date_order: Annotated[
        Literal["dmy", "mdy"] | None, typer.Option(help="Day or month first.")
    ] = None,
    stamps: Annotated[
        Literal["start", "end"] | None, typer.Option(help="Which end of its interval a time marks.")
    ] = None,
    decimal: Annotated[
        Literal["point", "comma"] | None, typer.Option(help="The decimal mark.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
    convert: Annotated[
        bool, typer.Option("--convert", help="From the file's unit to money per MWh.")
    ] = False,
    unit: Annotated[str | None, typer.Option(help="Convert from this unit, like c/kWh.")] = None,
    exchange_rate: Annotated[float | None, _amount("Your money for one of the file's.")] = None,
    carbon_price: Annotated[float | None, _amount("Your money for a tonne of CO2.")] = None,
    peak: Annotated[
        float | None, _amount("Scale so that the highest round has this value.")
    ] = None,
) -> None:
    """Turn an export or a request log into a column of a trace."""
    from fairobd_sim.importing.converting import Conversion
    from fairobd_sim.importing.request import Request

    if not re.fullmatch(r"workload|(price|health|demand):[^/+#]+", name) or not name.isprintable():
        raise UserError(
            f"--as {excerpt(name)} must be workload, price:SITE, health:SITE or demand:REGION."
        )
    if count and column:
        raise UserError("--count counts rows, so it takes no --column.")
    mark = {"point": ".", "comma": ",", None: None}[decimal]
    request = Request(
        column, _conditions(where or []), time_column, timezone, date_order, stamps, mark, sheet,
        _round_length(round_),
    )  # fmt: skip
    _run(
        file,
        name,
        request,
        Conversion(convert, unit, exchange_rate, carbon_price, peak),
        count,
        into,
    )


def _run(
    file: Path,
    name: str,
    request: "Request",
    conversion: "Conversion",
    count: bool,
    into: Path | None,
) -> None:
    from fairobd.cli.output import printable, refuse_unwritable
    from fairobd_sim.cli.progress import progress
    from fairobd_sim.importing import merging, sources, values

    refuse_unwritable([into], inputs=[file])
    if count:
        from fairobd_sim.importing.counting import count_rows

        with progress("Counting", file.stat().st_size if file.is_file() else 1) as advance:
            read, unit = count_rows(file, request, advance), None
    else:
        read, unit = values.read_values(sources.read_export(file, request), request)
    notes = request.notes
    cells = merging.cells_of(conversion.apply(read, unit, notes))
    if into:
        notes += merging.merge_into(into, name, cells, request.round)
    else:
        notes += merging.describe_gaps(name, list(cells), request.round)
        merging.write_columns(sys.stdout, [(name, cells)])
    for note in notes:
        tell(printable(note))


def _conditions(options: list[str]) -> tuple[tuple[str, str], ...]:
    for option in options:
        if "=" not in option:
            raise UserError(f"--where {excerpt(option)} must look like --where LMP_TYPE=LMP.")
    return tuple((name, value) for name, _, value in (each.partition("=") for each in options))


def _round_length(text: str) -> int:
    try:
        seconds = parse_duration(text)
    except ValueError as error:
        raise UserError(f"--round: {error}.") from None
    if seconds < 1 or seconds % 1:
        raise UserError("--round must be a whole number of seconds.")
    return int(seconds)
