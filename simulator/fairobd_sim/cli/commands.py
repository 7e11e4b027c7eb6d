"""Declares the commands, without a heavy import. The work is in the file named for each."""

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from fairobd.cli.options import DEFAULT_CONFIG, AsJson, Assignments, ConfigFile, Pool, configured
from fairobd.errors import UserError, cannot_write
from fairobd_sim.cli.options import FleetFile, TraceFile, fleet_file, fleet_from, trace_from

if TYPE_CHECKING:
    from fairobd_sim.cli.study import Study

commands = typer.Typer()

Policies = Annotated[
    list[str] | None,
    typer.Option(
        "--policy",
        metavar="NAME",
        help="fairobd, planner, proportional (split by capacity), hitmin (cheapest power first), "
        "robd (ignores fairness), dmd (moves load freely), opt (the best with hindsight), "
        "fairopt (the fairest with hindsight) or actual (the trace's loads). Repeatable.",
    ),
]
JobLogs = Annotated[
    list[str] | None,
    typer.Option(
        "--jobs",
        metavar="QUEUE=FILE",
        help="A queue's job log: CSV, sacct's output or SWF. Give one for each queue.",
    ),
]
First = Annotated[
    str | None, typer.Option("--from", metavar="TIME", help="Start here, like 2026-01-01, in UTC.")
]
Last = Annotated[
    str | None, typer.Option("--to", metavar="TIME", help="The first moment to leave out.")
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
Live = Annotated[
    bool, typer.Option("--live", help="Run on the trace's wall clock, and score against its rows.")
]
PlantFile = Annotated[
    Path | None,
    typer.Option("--plant", help="A configuration with the sites' true pue and idle_mw."),
]
MeterDelay = Annotated[
    str | None, typer.Option(metavar="DELAY", help="With --plant: how late meters report, or off.")
]
Report = Annotated[Path | None, typer.Option(help="Write a self-contained HTML report.")]
Workers = Annotated[int | None, typer.Option(min=1, help="Processes to use. Default: every core.")]


def _finite(seconds: float) -> float:
    if not math.isfinite(seconds):
        raise typer.BadParameter("must be a number of seconds")
    return seconds


Pace = Annotated[float, typer.Option(min=0, callback=_finite, help="Seconds between rounds.")]


@commands.command()
def demo(
    rounds: Annotated[int | None, typer.Option(min=1, help="End after so many rounds.")] = None,
    pace: Pace = 0.25,
    config: FleetFile = None,
    trace: TraceFile = None,
    assignments: Assignments = None,
    pool: Pool = False,
    origins: Annotated[
        bool, typer.Option("--origins", help="Use a sample fleet with user locations.")
    ] = False,
    jobs: Annotated[
        bool, typer.Option("--jobs", help="Use one site with a queue of synthetic jobs.")
    ] = False,
    listen: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="For the status page. Default: loopback."),
    ] = None,
) -> None:
    """Watch a daemon decide over an embedded broker."""
    import asyncio

    from fairobd_sim.demo.stage import run_demo

    if pool + origins + jobs + bool(config) > 1:
        raise UserError(
            "--pool, --origins, --jobs and --config each pick a fleet. Give one of them."
        )
    sample = "pool" if pool else "origins" if origins else "jobs" if jobs else "fleet"
    if jobs:
        assignments = ["fleet.name=sample", "queue.batch.pause=true", *(assignments or [])]
    fleet = fleet_from(
        fleet_file(config, trace) if sample == "fleet" else None, assignments, sample
    )
    asyncio.run(run_demo(fleet, trace_from(trace, fleet), rounds, pace, listen))


@commands.command()
def example(
    folder: Annotated[Path, typer.Argument(help="A new or empty folder.")],
    jobs: Annotated[
        bool, typer.Option("--jobs", help="Write prices and a job log, for `init --jobs`.")
    ] = False,
) -> None:
    """Write the synthetic downloads that the tutorial works on."""
    from fairobd.cli.output import create_all
    from fairobd_sim.traces.example import example_files, example_files_with_jobs

    files = example_files_with_jobs() if jobs else example_files()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise UserError(f"{folder} is not empty. Name a new folder.")
        create_all({folder / name: text.encode() for name, text in files.items()})
    except OSError as error:
        raise cannot_write(f"to {folder}", error) from None
    print(f"Wrote {', '.join(files)} to {folder}. All their figures are made up.")


@commands.command()
def publish(
    config: ConfigFile = DEFAULT_CONFIG,
    trace: Annotated[Path | None, typer.Option(help="A trace, as CSV.")] = None,
    synthetic: Annotated[
        bool, typer.Option("--synthetic", help="Play synthetic weeks without end, not a trace.")
    ] = False,
    pace: Pace = 0,
    assignments: Assignments = None,
) -> None:
    """Play a trace into the broker."""
    from fairobd_sim.cli.publish import play_into_broker

    # Made-up readings never reach a broker by default.
    if bool(trace) == synthetic:
        raise UserError("Give either --trace FILE or --synthetic.")
    play_into_broker(configured(config, assignments), trace, pace)


def _study(
    config: Path | None,
    trace: Path | None,
    jobs: list[str] | None,
    first: str | None,
    last: str | None,
    assignments: list[str] | None,
    foresight: list[str] | None,
) -> "Study":
    """From the options that the next four commands share."""
    from fairobd_sim.cli.study import Study

    config = fleet_file(config, trace)
    return Study(config, trace, jobs or [], first, last, assignments or [], foresight or [])


@commands.command()
def backtest(
    config: FleetFile = None,
    trace: TraceFile = None,
    jobs: JobLogs = None,
    first: First = None,
    last: Last = None,
    assignments: Assignments = None,
    against: Annotated[
        Path | None,
        typer.Option(
            metavar="OTHER.toml", help="Compare with this file, which --set leaves as is."
        ),
    ] = None,
    foresight: Foresight = None,
    live: Live = False,
    as_json: AsJson = False,
    report: Report = None,
) -> None:
    """Say what the controller would have saved, why, how surely, and at what price."""
    from fairobd_sim.cli.backtest import answer

    study = _study(config, trace, jobs, first, last, assignments, foresight)
    answer(replace(study, live=live), against, as_json, report)


@commands.command()
def replay(
    config: FleetFile = None,
    trace: TraceFile = None,
    jobs: JobLogs = None,
    first: First = None,
    last: Last = None,
    policies: Policies = None,
    assignments: Assignments = None,
    window: Window = None,
    stride: Stride = None,
    foresight: Foresight = None,
    live: Live = False,
    plant: PlantFile = None,
    meters: MeterDelay = None,
    as_json: AsJson = False,
    decisions: Annotated[Path | None, typer.Option(help="Write every decision as CSV.")] = None,
    runs: Annotated[Path | None, typer.Option(help="Write when each job ran, as CSV.")] = None,
    report: Report = None,
) -> None:
    """Compare policies on a trace, for research. By default, all of them."""
    from fairobd_sim.cli.replay import compare

    study = _study(config, trace, jobs, first, last, assignments, foresight)
    study = replace(study, live=live, window=window, stride=stride, plant=plant, meters=meters)
    compare(study, policies or [], as_json, decisions, runs, report)


@commands.command()
def tune(
    config: FleetFile = None,
    trace: TraceFile = None,
    jobs: JobLogs = None,
    first: First = None,
    last: Last = None,
    burden_cut: Annotated[
        float,
        typer.Option(help="How much less damage the worst-hit community should bear: 0.05 is 5%."),
    ] = 0.12,
    moves: Annotated[
        float, typer.Option(help="The share of the workload that may move in a round.")
    ] = 0.03,
    hold_out: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE", help="Tune without this last share of the trace, and try it there."
        ),
    ] = None,
    write: Annotated[bool, typer.Option("--write", help="Save the weights.")] = False,
    assignments: Assignments = None,
    foresight: Foresight = None,
    as_json: AsJson = False,
) -> None:
    """Show the trade-off, and the cheapest weights that meet your targets. Exits 1 if none do."""
    from fairobd_sim.cli.tune import tune_weights
    from fairobd_sim.tuning.trial import Targets

    study = _study(config, trace, jobs, first, last, assignments, foresight)
    if not tune_weights(study, Targets(burden_cut, moves), hold_out, write, as_json):
        raise typer.Exit(1)


@commands.command()
def sweep(
    grid: Annotated[
        list[str], typer.Option(metavar="KEY=A,B,C", help="A setting and its values. Repeatable.")
    ],
    config: FleetFile = None,
    trace: TraceFile = None,
    jobs: JobLogs = None,
    first: First = None,
    last: Last = None,
    policies: Policies = None,
    assignments: Assignments = None,
    window: Window = None,
    stride: Stride = None,
    foresight: Foresight = None,
    live: Live = False,
    plant: PlantFile = None,
    meters: MeterDelay = None,
    as_json: AsJson = False,
    report: Report = None,
    workers: Workers = None,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler.")
    ] = None,
) -> None:
    """Replay a grid of settings, and plot bill against burden."""
    from fairobd_sim.cli.sweep import compare_grid

    study = _study(config, trace, jobs, first, last, assignments, foresight)
    study = replace(study, live=live, window=window, stride=stride, plant=plant, meters=meters)
    compare_grid(study, grid, policies or [], as_json, report, workers, cluster)


@commands.command()
def paper(
    trace: Annotated[Path, typer.Option(help="A trace with an hourly workload column.")],
    stride: Annotated[int, typer.Option(min=1, help="Hours from one window to the next.")] = 1,
    as_json: AsJson = False,
    workers: Workers = None,
) -> None:
    """Run the paper's experiment, beside its published tables."""
    from fairobd_sim.cli.paper import reproduce_paper

    reproduce_paper(trace, stride, as_json, workers)


def _positive(number: float | None) -> float | None:
    if number is not None and not 0 < number < math.inf:
        raise typer.BadParameter("must be above zero")
    return number


def _amount(text: str) -> Any:
    return typer.Option(callback=_positive, help=text)


def _factor(number: float) -> float:
    if not (number and math.isfinite(number)):
        raise typer.BadParameter("must be a number other than zero")
    return number


@commands.command("import")
def import_export(
    file: Annotated[Path, typer.Argument(help="CSV, xlsx, Parquet, JSON or XML; may be zipped.")],
    name: Annotated[
        str, typer.Option("--as", help="A trace's column, like workload or price:SITE.")
    ],
    column: Annotated[str | None, typer.Option(help="The column with the values.")] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Keep these rows. Repeatable.")
    ] = None,
    timezone: Annotated[str | None, typer.Option(help="For times without a zone.")] = None,
    round_: Annotated[str, typer.Option("--round", help="The length of a round.")] = "1h",
    count: Annotated[bool, typer.Option("--count", help="Count the rows in each round.")] = False,
    into: Annotated[Path | None, typer.Option(help="Merge into this trace.")] = None,
    time_column: Annotated[str | None, typer.Option(help="The column with the times.")] = None,
    date_order: Annotated[
        Literal["dmy", "mdy"] | None, typer.Option(help="Day or month first.")
    ] = None,
    stamps: Annotated[
        Literal["start", "end"] | None, typer.Option(help="Which end of its interval a time marks.")
    ] = None,
    decimal: Annotated[
        Literal["point", "comma"] | None, typer.Option(help="The decimal mark.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
    period: Annotated[str | None, typer.Option(help="The length of an interval, like 30m.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The text encoding, like cp932.")] = None,
    counter: Annotated[
        bool | None, typer.Option(help="The values are a running total, which may return to zero.")
    ] = None,
    sum_: Annotated[bool, typer.Option("--sum", help="Add up several series or columns.")] = False,
    hold: Annotated[
        bool | None, typer.Option(help="A row comes only when the value changes.")
    ] = None,
    scale: Annotated[
        float, typer.Option(callback=_factor, help="Multiply by this; -1 inverts a meter's sign.")
    ] = 1.0,
    convert: Annotated[
        bool, typer.Option("--convert", help="From the file's unit to money per MWh, or to MW.")
    ] = False,
    unit: Annotated[
        str | None, typer.Option(help="Convert from this unit, like c/kWh or kWh.")
    ] = None,
    exchange_rate: Annotated[float | None, _amount("Your currency per unit of the file's.")] = None,
    carbon_price: Annotated[float | None, _amount("The price of a tonne of CO2.")] = None,
    peak: Annotated[
        float | None, _amount("Scale so that the highest round has this value.")
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option("--config", "-c", help="To check the site's name. Default: fairobd.toml."),
    ] = None,
) -> None:
    """Turn an export or a request log into a column of a trace."""
    from fairobd.sources.exports.request import Request
    from fairobd_sim.cli.import_ import conditions, import_column, whole_seconds

    request = Request(
        column=column,
        where=conditions(where or []),
        time_column=time_column,
        timezone=timezone,
        date_order=date_order,
        stamps=stamps,
        decimal=decimal,
        sheet=sheet,
        period=whole_seconds(period, "--period") if period else None,
        encoding=encoding,
        counter=counter,
        hold=hold,
        sum=sum_,
        scale=scale,
        convert=convert,
        unit=unit,
        exchange_rate=exchange_rate,
        carbon_price=carbon_price,
        round=whole_seconds(round_, "--round"),
    )
    import_column(file, name, request, count=count, peak=peak, into=into, config=config)
