"""The `fairobd` command. Each subcommand imports what it needs, so `--help` answers at once."""

import sys
from importlib.metadata import entry_points, version
from typing import Annotated

import typer

from fairobd.cli.commands import commands
from fairobd.errors import UserError

_EXTRA_OF = {"amqtt": "demo", "distributed": "cluster"} | dict.fromkeys(
    ("matplotlib", "polars"), "sim"
)


def _print_version(asked: bool) -> None:
    if asked:
        print(version("fairobd"))
        raise typer.Exit


def application() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

    @app.callback()
    def fairobd(
        _: Annotated[
            bool, typer.Option("--version", callback=_print_version, help="Print the version.")
        ] = False,
    ) -> None:
        """Splits work among data centers, to cut the power bill and limit the harm to health."""

    plugins = (entry.load() for entry in entry_points(group="fairobd.commands"))
    for group in (commands, *plugins):
        app.add_typer(group)
    return app


def main() -> None:
    try:
        application()(prog_name="fairobd")
    except UserError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except ModuleNotFoundError as error:
        extra = _EXTRA_OF.get((error.name or "").partition(".")[0])
        if extra is None:
            raise
        print(f"This needs the `{extra}` extra: pip install 'fairobd[{extra}]'", file=sys.stderr)
        sys.exit(2)
