"""The `fairobd` command. Each subcommand imports what it needs, so `--help` answers at once."""

import os
import sys
from contextlib import suppress
from importlib.metadata import entry_points, version
from typing import Annotated

import typer

from fairobd.cli.commands import commands
from fairobd.cli.gate_commands import gates
from fairobd.errors import NO_ROOM, UserError, cannot_write

_EXTRA_OF = {
    "amqtt": "demo",
    "distributed": "cluster",
    "kubernetes_asyncio": "kubernetes",
    "matplotlib": "sim",
    "polars": "sim",
}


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
    app.add_typer(gates, name="gate")
    return app


def _run() -> None:
    try:
        try:
            application()(prog_name="fairobd")
        except SystemExit:
            _flush_output()
            raise
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        if error.filename is None:  # Else Python tries to write the rest as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise cannot_write(error.filename or "the output", error) from None


def _flush_output() -> None:
    """Standard output may be a file on a full disk. A reader that has left is no error."""
    if sys.stdout:
        with suppress(BrokenPipeError):
            sys.stdout.flush()


def main() -> None:
    try:
        _run()
    except UserError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except ModuleNotFoundError as error:
        extra = _EXTRA_OF.get((error.name or "").partition(".")[0])
        if extra is None:
            raise
        print(f"This needs the `{extra}` extra: pip install 'fairobd[{extra}]'", file=sys.stderr)
        sys.exit(2)
