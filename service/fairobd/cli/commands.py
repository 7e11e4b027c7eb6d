"""Declares the commands, without a heavy import. The work is in the file named for each."""

import sys
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Literal

import typer

from fairobd.cli.options import DEFAULT_CONFIG, AsJson, Assignments, ConfigFile, Pool, configured
from fairobd.errors import UserError, cannot_write

commands = typer.Typer()


@commands.command()
def init(
    config: ConfigFile = DEFAULT_CONFIG,
    pool: Pool = False,
    jobs: Annotated[bool, typer.Option("--jobs", help="One site whose jobs can wait.")] = False,
) -> None:
    """Write a commented configuration to start from."""
    from fairobd.cli.output import create_all

    if pool and jobs:
        raise UserError("--pool and --jobs each pick a kind of file. Give one of them.")
    kind = "pool-" if pool else "jobs-" if jobs else ""
    template = files("fairobd.config") / f"{kind}template.toml"
    try:
        create_all({config: template.read_bytes()})
    except FileExistsError:
        raise UserError(f"{config} exists already. Name another file with --config.") from None
    except OSError as error:
        raise cannot_write(config, error, "Check the path") from None
    print(f"Wrote {config}. Put your sites in it, then run: fairobd check --config {config}")


@commands.command()
def check(
    config: ConfigFile = DEFAULT_CONFIG,
    assignments: Assignments = None,
    feeds: Annotated[
        bool, typer.Option("--feeds", help="Try each feed. Exits 1 if one fails.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Validate a configuration, and say what it means."""
    from fairobd.cli.check import print_summary, refuse_unfed_features, try_feeds, warnings_about

    fleet = configured(config, assignments)
    if as_json and not feeds:
        raise UserError("--json prints what the feeds got, so it needs --feeds.")
    refuse_unfed_features(fleet)
    if not as_json:
        print_summary(fleet)
    for warning in warnings_about(fleet, config):
        print(f"Warning: {warning}", file=sys.stderr)
    if feeds and not try_feeds(fleet, as_json):
        raise typer.Exit(1)


@commands.command()
def tariff(
    file: Annotated[Path, typer.Argument(help="One tariff, as JSON.")],
    site: Annotated[str, typer.Option(metavar="NAME", help="The site that pays it.")],
    config: ConfigFile = DEFAULT_CONFIG,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="Like America/Chicago. Default: the site's.")
    ] = None,
    write: Annotated[bool, typer.Option("--write", help="Put it in the configuration.")] = False,
) -> None:
    """Read a utility's tariff for a site.

    It gives the prices and the demand charges, from the OpenEI Utility Rate Database.
    """
    from fairobd.cli.tariff import import_tariff

    import_tariff(file, config, site, timezone, write)


@commands.command()
def serve(config: ConfigFile = DEFAULT_CONFIG, assignments: Assignments = None) -> None:
    """Run the daemon. SIGTERM stops it; SIGHUP reloads the configuration."""
    import asyncio
    import gc

    from fairobd.adapters.logs import configure_logs
    from fairobd.daemon import supervisor

    configure_logs()
    gc.freeze()  # Else each full collection searches the modules too, which stalls the loop.
    asyncio.run(supervisor.serve(lambda: configured(config, assignments)))


@commands.command()
def status(
    config: ConfigFile = DEFAULT_CONFIG,
    assignments: Assignments = None,
    as_json: AsJson = False,
    check: Annotated[bool, typer.Option("--check", help="Exit 1 unless all is well.")] = False,
) -> None:
    """Say whether all is well, and where the load is."""
    from fairobd.cli.emergency import despite_mistakes
    from fairobd.cli.status import print_status

    fleet, mistake = despite_mistakes(config, assignments or ())
    try:
        is_well = print_status(fleet, mistake, as_json)
    except UserError as error:  # A store that is missing or lost is an answer too.
        if not check:
            raise
        print(error, file=sys.stderr)
        is_well = False
    if check and not is_well:
        raise typer.Exit(1)


@commands.command()
def report(
    config: ConfigFile = DEFAULT_CONFIG,
    assignments: Assignments = None,
    since: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="Like 2026-01-01, in UTC.")
    ] = None,
    until: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="The first moment to leave out.")
    ] = None,
    as_json: AsJson = False,
    html: Annotated[Path | None, typer.Option(help="Also write it as a page.")] = None,
    csv: Annotated[
        Path | None, typer.Option(help="Also write the ledger: a line for each round and site.")
    ] = None,
    community: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Write for this community's readers, without the bill."),
    ] = None,
    site: Annotated[
        str | None, typer.Option(metavar="NAME", help="State this site's bill, line by line.")
    ] = None,
    month: Annotated[
        str | None, typer.Option(metavar="2026-05", help="With --site: this billing month.")
    ] = None,
) -> None:
    """State the bill, the saving and the damage."""
    from fairobd.cli.community_report import report_to_community
    from fairobd.cli.report import Scope, make_statement, print_statement

    fleet = configured(config, assignments)
    if community is None:
        scope = Scope(since, until, site, month)
        print_statement(make_statement(fleet, config, scope, html, csv), as_json)
    elif as_json or csv:
        raise UserError("--json and --csv hold the bill, so they do not go with --community.")
    elif site is not None or month is not None:
        raise UserError("--site and --month are for a bill, so they do not go with --community.")
    else:
        report_to_community(fleet, config, community, since, until, html)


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
    from fairobd.cli.explain import print_explanation

    print_explanation(configured(config, assignments), time, as_json)


@commands.command()
def override(
    action: Annotated[Literal["drain", "cap", "pin", "clear", "list"], typer.Argument()],
    site: Annotated[str | None, typer.Argument()] = None,
    value: Annotated[float | None, typer.Argument(help="For cap and pin.")] = None,
    reason: Annotated[str, typer.Option(help="Why. It is kept in the history.")] = "",
    mw: Annotated[bool, typer.Option("--mw", help="The value is power at the meter.")] = False,
    starts: Annotated[
        str | None, typer.Option(help="A time, or a duration from now. Default: at once.")
    ] = None,
    expires: Annotated[
        str | None,
        typer.Option(help="A duration like 2h from its start, or a time. Default: until cleared."),
    ] = None,
    cancels: Annotated[
        str | None, typer.Option("--id", help="The scheduled override to cancel or replace.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what it would do, and send nothing.")
    ] = False,
    wait: Annotated[
        str, typer.Option(help="How long to wait for a daemon, even one that has yet to start.")
    ] = "5s",
    config: ConfigFile = DEFAULT_CONFIG,
    assignments: Assignments = None,
) -> None:
    """Drain, cap or pin a site, now or later; clear or list overrides."""
    from fairobd.cli.emergency import despite_mistakes
    from fairobd.cli.override import Typed, print_overrides, send

    fleet, _ = despite_mistakes(config, assignments or ())
    if action == "list":
        print_overrides(fleet)
        return
    typed = Typed(action, site, value, reason, mw, starts, expires, cancels)
    if not send(fleet, typed, wait, dry_run):
        raise typer.Exit(1)


@commands.command()
def history(
    config: ConfigFile = DEFAULT_CONFIG,
    assignments: Assignments = None,
    as_json: AsJson = False,
    last: Annotated[int | None, typer.Option(min=1, help="Only the last N decisions.")] = None,
    trace: Annotated[Path | None, typer.Option(help="Write their inputs as a new trace.")] = None,
) -> None:
    """List the stored decisions, or write their inputs as a trace."""
    from fairobd.cli.history import print_history, write_trace

    fleet = configured(config, assignments)
    if trace:
        write_trace(fleet, last, trace)
    else:
        print_history(fleet, last, as_json)


@commands.command()
def verify(config: ConfigFile = DEFAULT_CONFIG, assignments: Assignments = None) -> None:
    """Decide the stored history again. Exits 1 on a difference."""
    from fairobd.cli.verify import all_agree

    if not all_agree(configured(config, assignments)):
        raise typer.Exit(1)


@commands.command()
def backup(
    file: Annotated[Path, typer.Argument(help="A new SQLite file.")],
    config: ConfigFile = DEFAULT_CONFIG,
    assignments: Assignments = None,
) -> None:
    """Copy the store, even while the daemon runs."""
    from fairobd.cli.backup import write_backup

    write_backup(configured(config, assignments), file)
