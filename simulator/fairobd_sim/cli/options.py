"""The fleet and the trace that a command works on. Each defaults to the built-in sample."""

import shlex
import sys
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fairobd.cli.options import DEFAULT_CONFIG, configured

if TYPE_CHECKING:
    from fairobd.config.file import Config
    from fairobd.times import Span
    from fairobd_sim.traces.trace import Trace

FleetFile = Annotated[
    Path | None,
    typer.Option(
        "--config", "-c", help="Default: fairobd.toml with --trace, else the sample fleet."
    ),
]
TraceFile = Annotated[
    Path | None, typer.Option("--trace", help="A trace, as CSV. Default: a synthetic week.")
]


def fleet_file(named: Path | None, trace: Path | None) -> Path | None:
    """Return the named configuration. With a trace, default to fairobd.toml if it exists."""
    return named or (DEFAULT_CONFIG if trace and DEFAULT_CONFIG.exists() else None)


def fleet_from(path: Path | None, assignments: list[str] | None, sample: str = "fleet") -> "Config":
    from fairobd_sim.traces.synthetic import sample_config

    return configured(path, assignments) if path else sample_config(assignments or (), sample)


def trace_from(
    path: Path | None,
    config: "Config",
    is_backtest: bool = True,
    span: "Span | None" = None,
    by_tariff: Collection[str] = (),
) -> "Trace":
    """Only a backtest may lack health rates, and only a daemon gets the meter readings."""
    from fairobd.config.feeds import TariffFeed
    from fairobd_sim.traces.cutting import rounds_in
    from fairobd_sim.traces.reading import read_trace
    from fairobd_sim.traces.size import size_mismatch
    from fairobd_sim.traces.synthetic import synthetic_trace

    tariffs = [feed for feed in config.sources if isinstance(feed, TariffFeed)]
    if path:
        trace = read_trace(path, config, tariffs, is_backtest, by_tariff)
    else:
        trace = synthetic_trace(config)
    if span:
        trace = rounds_in(span, trace, config)
    if mismatch := size_mismatch(trace, config):
        tell(f"Warning: {mismatch}")
    for note in trace.notes:
        tell(f"{trace.source}: {note}.")
    return trace


def with_jobs(trace: "Trace", options: Sequence[str], config: "Config") -> "Trace":
    """Add the logs that `--jobs` names. Only a synthetic trace gets synthetic jobs by default."""
    from dataclasses import replace

    from fairobd_sim.jobs.reading import log_files, read_log
    from fairobd_sim.jobs.synthetic import synthetic_logs
    from fairobd_sim.traces.synthetic import SOURCE

    span, logs = trace.extent(config.round), {}
    if trace.source == SOURCE and not options:
        whole = trace.whole or trace  # A cut has the same jobs as the trace that it is from.
        return replace(trace, logs=synthetic_logs(config, whole.extent(config.round)))
    files = log_files(options, config)
    for queue in config.added("queue"):
        log = logs[queue.name] = read_log(files[queue.name], queue, config, span)
        for note in log.notes:
            tell(f"{log.source}: {note}.")
    return replace(trace, logs=logs)


def tell(message: str) -> None:
    print(message, file=sys.stderr)


def command_with(options: Sequence[str]) -> str:
    """The command that was run, with these options in the place of any of the same name."""
    replaced = {option.split()[0] for option in options}
    kept, arguments = [], iter(sys.argv[1:])
    for argument in arguments:
        if argument in replaced:
            next(arguments, None)
        elif argument.partition("=")[0] not in replaced:
            kept.append(argument)
    return " ".join([shlex.join(["fairobd", *kept]), *options])
