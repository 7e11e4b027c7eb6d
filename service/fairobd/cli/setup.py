"""Commands that set a fleet up and run it."""

import signal
import sys
from importlib.resources import files
from typing import Annotated

import typer

from fairobd.cli.options import DEFAULT_CONFIG, Assignments, ConfigFile, Pool, configured
from fairobd.errors import UserError

commands = typer.Typer()


@commands.command()
def init(config: ConfigFile = DEFAULT_CONFIG, pool: Pool = False) -> None:
    """Write a commented configuration to start from."""
    template = files("fairobd.config") / ("pool-template.toml" if pool else "template.toml")
    try:
        with config.open("xb") as file:
            file.write(template.read_bytes())
    except FileExistsError:
        raise UserError(f"{config} exists already. Name another file with --config.") from None
    except OSError as error:
        raise UserError(f"Cannot write {config}: {error.strerror}. Check the path.") from None
    print(f"Wrote {config}. Put your sites in it, then run: fairobd check --config {config}")


@commands.command()
def check(
    config: ConfigFile = DEFAULT_CONFIG,
    assignments: Assignments = None,
    feeds: Annotated[
        bool, typer.Option("--feeds", help="Try each feed. Exits 1 if one fails.")
    ] = False,
) -> None:
    """Validate a configuration, and say what it means."""
    from fairobd.cli.summary import print_summary, try_feeds

    fleet = configured(config, assignments)
    print_summary(fleet)
    if feeds and not try_feeds(fleet):
        raise typer.Exit(1)


@commands.command()
def serve(config: ConfigFile = DEFAULT_CONFIG, assignments: Assignments = None) -> None:
    """Run the daemon. SIGTERM stops it; SIGHUP reloads the configuration."""
    # The imports take a moment, and the signals mean the same during it.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    import asyncio

    from fairobd.adapters.logs import configure_logs
    from fairobd.daemon import supervisor

    configure_logs()
    asyncio.run(supervisor.serve(lambda: configured(config, assignments)))
