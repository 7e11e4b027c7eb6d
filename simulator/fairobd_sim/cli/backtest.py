"""Commands that replay a trace. This file declares them; `backtesting` does the work."""

from pathlib import Path
from typing import Annotated

import typer

from fairobd.cli.options import AsJson, Assignments
from fairobd_sim.cli.inputs import FleetFile, TraceFile, fleet_file

commands = typer.Typer()

Policies = Annotated[
    list[str] | None,
    typer.Option(
        "--policy",
        metavar="NAME",
        help="fairobd, planner, robd, dmd, hitmin, proportional, opt or fairopt. Repeatable.",
    ),
]
Window = Annotated[
    int | None, typer.Option(min=1, help="Replay fresh episodes of so many rounds, and average.")
]
Stride = Annotated[
    int | None, typer.Option(min=1, help="Rounds from one window to the next. Default: a window.")
]
Foresight = Annotated[
    list[str] | None,
    typer.Option(metavar="SIGNAL=TIME", help="Deliver a signal early, like price=24h. Repeatable."),
]
Report = Annotated[Path | None, typer.Option(help="Write a self-contained HTML report.")]
Workers = Annotated[int | None, typer.Option(min=1, help="Processes to use. Default: every core.")]


@commands.command()
def replay(
    config: FleetFile = None,
    trace: TraceFile = None,
    policies: Policies = None,
    assignments: Assignments = None,
    window: Window = None,
    stride: Stride = None,
    foresight: Foresight = None,
    as_json: AsJson = False,
    decisions: Annotated[Path | None, typer.Option(help="Write every decision as CSV.")] = None,
    report: Report = None,
) -> None:
    """Backtest policies on a trace. By default, all of them."""
    from fairobd_sim.cli import backtesting

    study = backtesting.Study(
        fleet_file(config, trace), assignments or [], trace, window, stride, foresight or []
    )
    backtesting.compare(study, policies or [], as_json, decisions, report)


@commands.command()
def sweep(
    grid: Annotated[
        list[str],
        typer.Option(metavar="KEY=A,B,C", help="A setting and its values. Repeatable."),
    ],
    config: FleetFile = None,
    trace: TraceFile = None,
    policies: Policies = None,
    assignments: Assignments = None,
    window: Window = None,
    stride: Stride = None,
    foresight: Foresight = None,
    as_json: AsJson = False,
    report: Report = None,
    workers: Workers = None,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler.")
    ] = None,
) -> None:
    """Replay a grid of settings, and plot bill against burden."""
    from fairobd_sim.cli import backtesting

    study = backtesting.Study(
        fleet_file(config, trace), assignments or [], trace, window, stride, foresight or []
    )
    backtesting.sweep(study, grid, policies or [], as_json, report, workers, cluster)


@commands.command()
def paper(
    trace: Annotated[Path, typer.Option(help="A trace with an hourly workload column.")],
    stride: Annotated[int, typer.Option(min=1, help="Hours from one window to the next.")] = 1,
    as_json: AsJson = False,
    workers: Workers = None,
) -> None:
    """Run the paper's experiment, beside its published tables."""
    from fairobd_sim.cli import backtesting

    backtesting.reproduce_paper(trace, stride, as_json, workers)
