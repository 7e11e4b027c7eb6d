"""Commands that play a trace through a broker."""

import math
from pathlib import Path
from typing import Annotated

import typer

from fairobd.cli.options import DEFAULT_CONFIG, Assignments, ConfigFile, Pool, configured
from fairobd.errors import UserError
from fairobd_sim.cli.inputs import FleetFile, TraceFile, fleet_file, fleet_from, tell, trace_from

commands = typer.Typer()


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
    listen: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="For the status page. Default: loopback."),
    ] = None,
) -> None:
    """Watch a daemon decide over an embedded broker."""
    import asyncio

    from fairobd_sim.demo import run_demo
    from fairobd_sim.sample import sample_config

    if pool and config:
        raise UserError("--pool picks the sample pool, so it cannot go with --config.")
    fleet = (
        sample_config(assignments or (), pool=True)
        if pool
        else fleet_from(fleet_file(config, trace), assignments)
    )
    asyncio.run(run_demo(fleet, trace_from(trace, fleet), rounds, pace, listen))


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
    import asyncio
    from itertools import dropwhile

    from fairobd_sim.player import player_for, repeated

    # Made-up readings never reach a broker by default.
    if bool(trace) == synthetic:
        raise UserError("Give either --trace FILE or --synthetic.")
    fleet = configured(config, assignments)
    if fleet.mqtt.shadow:
        raise UserError("Production reads the same inputs, so publish with its configuration.")
    played = trace_from(trace, fleet)
    if fleet.inputs.clock == "wall":
        tell('The wall clock decides no past round. To replay, serve with clock = "event".')

    async def play() -> int:
        async with player_for(fleet) as player:
            if not player.daemon_online.is_set():
                tell("No daemon is online for this fleet, so the broker may drop these readings.")
            if not synthetic:
                return await player.play(played.by_round(fleet.round), pace)
            weeks = repeated(played, fleet.round)
            return await player.play(dropwhile(lambda r: r[0] <= player.decided_until, weeks), pace)

    print(f"Played {asyncio.run(play())} rounds into {fleet.mqtt.address}.")
