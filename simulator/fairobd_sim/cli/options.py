"""The fleet and the trace that a command works on. The sample stands in for either."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fairobd.cli.options import DEFAULT_CONFIG, configured

if TYPE_CHECKING:
    from fairobd.config.file import Config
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
    """Someone with a trace of their own means their own fleet, if it is at hand."""
    return named or (DEFAULT_CONFIG if trace and DEFAULT_CONFIG.exists() else None)


def fleet_from(path: Path | None, assignments: list[str] | None, sample: str = "fleet") -> "Config":
    from fairobd_sim.traces.synthetic import sample_config

    return configured(path, assignments) if path else sample_config(assignments or (), sample)


def trace_from(path: Path | None, config: "Config", with_usage: bool = False) -> "Trace":
    from fairobd.config.feeds import TariffFeed
    from fairobd_sim.traces.reading import read_trace
    from fairobd_sim.traces.synthetic import synthetic_trace

    tariffs = [feed for feed in config.sources if isinstance(feed, TariffFeed)]
    trace = read_trace(path, config, tariffs, with_usage) if path else synthetic_trace(config)
    for note in trace.notes:
        tell(f"{trace.source}: {note}.")
    return trace


def tell(message: str) -> None:
    print(message, file=sys.stderr)
