"""Options that several commands share."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fairobd.errors import UserError

if TYPE_CHECKING:
    from fairobd.config.file import Config
    from fairobd.times import Span

DEFAULT_CONFIG = Path("fairobd.toml")

ConfigFile = Annotated[Path, typer.Option("--config", "-c", help="The configuration file.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a setting. Repeatable."),
]
Pool = Annotated[bool, typer.Option("--pool", help="One pool that regions share, not a fleet.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def configured(path: Path, assignments: list[str] | None) -> "Config":
    from fairobd.config.file import load_config

    return load_config(path, assignments or ())


def typed_time(text: str, place: str) -> float:
    """Parse a time from the command line. A date alone means its midnight in UTC."""
    from fairobd.times import parse_typed_time

    is_date = re.fullmatch(r"\d{4}-\d\d-\d\d", text.strip())
    try:
        return parse_typed_time(text.strip() + "T00:00:00Z" * bool(is_date))
    except ValueError as error:
        raise UserError(f"{place}: {error}.") from None


def typed_span(first: str | None, last: str | None) -> "Span":
    from fairobd.times import Span

    since = typed_time(first, "--from") if first else -math.inf
    until = typed_time(last, "--to") if last else math.inf
    if since >= until:
        raise UserError("--from must lie before --to, which is the first moment that is left out.")
    return Span(since, until)
