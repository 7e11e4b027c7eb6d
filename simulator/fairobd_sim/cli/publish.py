"""`fairobd publish`."""

import asyncio
from itertools import dropwhile
from pathlib import Path

from fairobd.adapters.mqtt import Topics
from fairobd.config.file import Config
from fairobd.errors import UserError
from fairobd_sim.cli.options import tell, trace_from
from fairobd_sim.traces.player import player_for, repeated


def play_into_broker(fleet: Config, trace: Path | None, pace: float) -> None:
    if fleet.mqtt.shadow:
        raise UserError("Production reads the same inputs, so publish with its configuration.")
    played = trace_from(trace, fleet, is_backtest=False)
    if fleet.inputs.clock == "wall":
        tell('The wall clock decides no past round. To replay, serve with clock = "event".')

    async def play() -> int:
        async with player_for(fleet) as player:
            if trace and not player.daemon_online.is_set():  # A shadow may be running by itself.
                shadow = fleet.mqtt.model_copy(update={"shadow": True})
                await player.look_for(Topics(fleet.model_copy(update={"mqtt": shadow})))
            if not player.daemon_online.is_set():
                tell("No daemon is online for this fleet, so the broker may drop these readings.")
            if trace:
                for name in fleet.model.columns.curves:
                    await player.send_many(name, played.readings_before(name, played.times[0]))
                return await player.play(played.by_round(fleet.round), pace)
            weeks = repeated(played, fleet.round)
            return await player.play(dropwhile(lambda r: r[0] <= player.decided_until, weeks), pace)

    print(f"Played {asyncio.run(play())} rounds into {fleet.mqtt.address}.")
