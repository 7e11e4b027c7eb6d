"""How the sites really behave, and the meters that tell the controller."""

import math
from dataclasses import dataclass

from fairobd.config.settings import Settings
from fairobd.errors import Refused, UserError
from fairobd.inputs.series import Reading
from fairobd.inputs.signals import USAGE, entry_of
from fairobd.models.choice import model_for
from fairobd_sim.backtest.loop import Loop
from fairobd_sim.backtest.schedule import Schedule


@dataclass(frozen=True)
class Plant:
    settings: Settings  # Only its sites' `pue` and `idle_mw` count.
    delay: float = 0.0  # From a round's end to its readings. Infinite where there are no meters.

    def truth(self, believed: Settings) -> Settings:
        real = {site.name: site for site in self.settings.site}
        if odd := sorted(real.keys() ^ set(believed.sites)):
            raise UserError(f"--plant must have the fleet's sites, but only one has {odd[0]!r}.")
        sites = (
            site.model_copy(update=real[site.name].model_dump(include={"pue", "idle_mw"}))
            for site in believed.site
        )
        return believed.changed(site=tuple(sites))


def meter_delay(plant: Plant | None) -> float | None:
    """Return the meters' delay in seconds, or None if there are no meters."""
    return plant.delay if plant and math.isfinite(plant.delay) else None


class Metering:
    def __init__(self, plant: Plant | None, loop: Loop, schedule: Schedule) -> None:
        self._delay = plant.delay if plant else math.inf
        self._believed = believed = loop.controller.settings
        self._real = model_for(plant.truth(believed) if plant else believed)
        self._loop, self._schedule = loop, schedule
        self._rounds_metered = 0

    def deliver(self, until: float, now: float) -> None:
        """Send a meter reading for each site and round whose delay has passed by `until`."""
        real, length = self._real, self._real.settings.round
        while self._schedule.rounds:
            start = self._schedule.rounds[0] + self._rounds_metered * length
            if start + length + self._delay > until:
                return
            power = self._schedule.mean_power(start, start + length, real)
            for name, value in zip(USAGE.series(real.settings), power.tolist(), strict=True):
                self._send(name, Reading(start, value, length), now)
            self._rounds_metered += 1

    def _send(self, name: str, reading: Reading, now: float) -> None:
        assert USAGE.check
        try:
            USAGE.check(entry_of(name), reading.value, self._believed)
            self._loop.receive(name, [reading], now)
        except Refused as refusal:
            raise UserError(f"The daemon would refuse this plant's meters: {refusal}.") from None
