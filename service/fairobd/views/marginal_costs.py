"""Marginal costs as people read them: for a MWh, since a unit of load may be of any size."""

from collections.abc import Iterable

from fairobd.config.settings import Settings
from fairobd.times import HOUR
from fairobd.views.figures import cents, in_whole_cents


class MarginalCosts:
    def __init__(self, settings: Settings) -> None:
        self.currency = settings.fleet.currency
        self._mwh_per_unit = settings.fleet.mw_per_unit * settings.round / HOUR

    @property
    def heading(self) -> str:
        return f"What one more MWh of IT energy would cost in this round, in {self.currency}"

    def is_nil(self, per_unit: float) -> bool:
        return abs(per_unit / self._mwh_per_unit) < 0.005

    def money(self, per_unit: float) -> str:
        return f"{cents(per_unit / self._mwh_per_unit, self.currency)} a MWh"

    def difference(self, per_unit: float) -> str:
        return f"{self.money(abs(per_unit))} {'above' if per_unit > 0 else 'below'} the mean"

    def with_total(self, parts: Iterable[float]) -> list[str]:
        """The cells of a table's row. The printed parts add up to the printed total."""
        rounded = in_whole_cents([part / self._mwh_per_unit for part in parts])
        return [f"{amount:z,.2f}" for amount in (*rounded, sum(rounded))]
