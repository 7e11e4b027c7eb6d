"""The operator's commands."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from fairobd.cli.options import DEFAULT_CONFIG, AsJson, Assignments, ConfigFile, configured

commands = typer.Typer()


class Action(StrEnum):
    drain = "drain"
    cap = "cap"
    pin = "pin"
    clear = "clear"
    list = "list"


@commands.command()
def status(
    config: ConfigFile = DEFAULT_CONFIG, assignments: Assignments = None, as_json: AsJson = False
) -> None:
    """Show the present allocation and the age of each input."""
    from fairobd.cli.present import print_status

    print_status(configured(config, assignments), as_json)


@commands.command()
def explain(
    time: Annotated[
        str | None, typer.Argument(help="Like 2026-01-05T14:00:00Z. Default: the last decision.")
    ] = None,
    config: ConfigFile = DEFAULT_CONFIG,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Say why each site got its allocation."""
    from fairobd.cli.present import print_explanation

    print_explanation(configured(config, assignments), time, as_json)


@commands.command()
def override(
    action: Action,
    site: Annotated[str | None, typer.Argument()] = None,
    value: Annotated[float | None, typer.Argument(help="For cap and pin.")] = None,
    reason: Annotated[str, typer.Option(help="Why. It is kept in the history.")] = "",
    expires: Annotated[
        str | None, typer.Option(help="A duration like 2h, or a time. Default: until cleared.")
    ] = None,
    config: ConfigFile = DEFAULT_CONFIG,
    assignments: Assignments = None,
) -> None:
    """Drain, cap or pin a site; clear or list overrides."""
    from fairobd.cli import overriding

    fleet = configured(config, assignments)
    if action is Action.list:
        overriding.print_overrides(fleet)
    elif not overriding.send(fleet, action.value, site, value, reason, expires):
        raise typer.Exit(1)


@commands.command()
def history(
    config: ConfigFile = DEFAULT_CONFIG,
    assignments: Assignments = None,
    as_json: AsJson = False,
    last: Annotated[int | None, typer.Option(min=1, help="Only the last so many.")] = None,
    trace: Annotated[Path | None, typer.Option(help="Write their inputs as a new trace.")] = None,
) -> None:
    """List the stored decisions, or write their inputs as a trace."""
    from fairobd.cli import stored

    fleet = configured(config, assignments)
    if trace:
        stored.write_trace(fleet, last, trace)
    else:
        stored.print_history(fleet, last, as_json)


@commands.command()
def verify(config: ConfigFile = DEFAULT_CONFIG, assignments: Assignments = None) -> None:
    """Decide the stored history again. Exits 1 on a difference."""
    from fairobd.cli import stored

    if not stored.verify(configured(config, assignments)):
        raise typer.Exit(1)


@commands.command()
def backup(
    file: Annotated[Path, typer.Argument(help="A new SQLite file.")],
    config: ConfigFile = DEFAULT_CONFIG,
    assignments: Assignments = None,
) -> None:
    """Copy the store, even while the daemon runs."""
    from fairobd.cli import stored

    stored.backup(configured(config, assignments), file)
