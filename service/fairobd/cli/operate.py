"""The operator's commands."""

from typing import Annotated

import typer

from fairobd.cli.options import DEFAULT_CONFIG, AsJson, Assignments, ConfigFile, configured

commands = typer.Typer()


@commands.command()
def history(
    config: ConfigFile = DEFAULT_CONFIG,
    assignments: Assignments = None,
    as_json: AsJson = False,
    last: Annotated[int | None, typer.Option(min=1, help="Only the last so many.")] = None,
) -> None:
    """List the stored decisions. With --json, each payload as it was published."""
    from fairobd.cli import stored

    with stored.reading(configured(config, assignments)) as reader:
        stored.print_history(reader, last, as_json)
