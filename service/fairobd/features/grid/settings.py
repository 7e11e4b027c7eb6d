"""The fleet's [[grid_peak]] tables, and the signal that has each grid's load."""

import math
from collections import Counter
from collections.abc import Collection
from functools import cached_property
from typing import Annotated

from pydantic import Field

from fairobd.config.fields import Section
from fairobd.config.settings import Settings
from fairobd.core.arrays import Vector, vector
from fairobd.errors import UserError, did_you_mean
from fairobd.features.grid.rule import GridPeak
from fairobd.inputs.signals import Signal, in_megawatts
from fairobd.inputs.tariffs.calendar import offset_at
from fairobd.models.feature import Feature
from fairobd.times import HOUR

GRID = Signal("grid", "grid_peak", in_megawatts, "MW", is_a_curve=True)
_LONGEST_ROUND = 12 * HOUR
_MOST_PER_KW_YEAR = 1000  # In dollars. A rate for a MW is a thousand times a usual one.


class Tables(Section):
    grid_peak: Annotated[tuple[GridPeak, ...], Field(max_length=50)] = ()


class GridSettings(Feature):
    key, name = "grid", "charges for the grid's peaks"
    tables = Tables
    signals = (GRID,)

    @classmethod
    def check(cls, settings: Settings) -> None:
        rules: tuple[GridPeak, ...] = settings.added("grid_peak")
        if rules and settings.round > _LONGEST_ROUND:
            raise ValueError(
                "a [[grid_peak]] needs rounds of 12h or less, since the chance of a peak is known "
                "only so far ahead"
            )
        for name, count in Counter(rule.name for rule in rules).items():
            if count > 1:
                raise ValueError(f"{count} [[grid_peak]] tables are named {name!r}; rename one")
        for rule in rules:
            for site in rule.per_kw_year.keys() - settings.site_index.keys():
                raise ValueError(
                    f"grid_peak.{rule.name}.per_kw_year: no [[site]] is named {site!r}."
                    f"{did_you_mean(site, settings.sites)}"
                )

    @cached_property
    def rules(self) -> dict[str, GridPeak]:
        return {rule.name: rule for rule in self.settings.added("grid_peak")}

    @cached_property
    def per_mw(self) -> dict[str, Vector]:
        """By grid: what a MW at each site costs in one peak, with tax."""
        return {
            name: self.model.with_tax
            * vector([rule.per_mw(rule.per_kw_year.get(site, 0)) for site in self.settings.sites])
            for name, rule in self.rules.items()
        }

    @property
    def is_on(self) -> bool:
        return bool(self.rules)

    def refuse_unfed(self, fed: Collection[str]) -> None:
        for rule in self.rules.values():
            if rule.series not in fed and not rule.published:
                raise UserError(
                    f"The grid {rule.name} has no source of its load, so its peaks could be "
                    f'neither billed nor avoided. Add a [[feed]] with series = "{rule.series}". '
                    f"If a program publishes it to in/{rule.series}, or you only replay traces, "
                    "write published = true in its [[grid_peak]]."
                )

    def doubts(self) -> list[str]:
        return [
            f"The grid {rule.name} charges {site} {rate:,.0f} dollars for a kW-year, which is far "
            "above any usual rate. Is that the rate for a MW?"
            for rule in self.rules.values()
            for site, rate in rule.per_kw_year.items()
            if rate > _MOST_PER_KW_YEAR and self.settings.fleet.currency == "USD"
        ]

    def meter_step(self, moment: float) -> int | None:
        steps = (
            math.gcd(int(rule.interval), int(offset_at(rule.zone, moment)))
            for rule in self.rules.values()
        )
        return math.gcd(*steps) or None
