"""Geographical load balancing: split a workload among sites whose power harms their neighbours."""

import numpy as np

from fairobd.config.settings import Settings
from fairobd.core.arrays import Matrix, Vector, vector
from fairobd.core.feasible import Constraints
from fairobd.core.problem import Quadratic, Round
from fairobd.inputs.signals import HEALTH, PRICE, WORKLOAD, Values
from fairobd.models.model import Model

_FAR = 10


class FleetModel(Model, section="site"):
    signals = (WORKLOAD, PRICE, HEALTH)
    can_plan = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._shares: Matrix | None = None
        if settings.community:  # With none named, each site is its own.
            self.entities, self.group = tuple(c.name for c in settings.community), "communities"
            rows = [[site.shares.get(name, 0) for site in settings.site] for name in self.entities]
            self._shares = np.array(rows, dtype=float)

    def problem(self, values: Values, constraints: Constraints) -> Round:
        damage = self.harm(values) * self.energy
        burden = damage if self._shares is None else self._shares * damage
        hitting = Quadratic(self.settings.convexity, self.electricity(values))
        return Round(hitting, constraints, burden)

    def harm(self, values: Values) -> Vector:
        return values.of(HEALTH)

    def burdens(self, values: Values, load: Matrix, damage: Matrix) -> Matrix:
        return damage if self._shares is None else damage @ self._shares.T

    def hitting_costs(self, values: Values, load: Matrix) -> Vector:
        per_unit = self.electricity(values) + self.settings.convexity / 2 * load
        return vector((per_unit * load).sum(axis=1))

    def spread(self, damage: Vector) -> Vector:
        return damage if self._shares is None else self._shares @ damage

    def site_duals(self, values: Values, dual: Vector) -> Vector:
        """The price on a dollar of each site's damage."""
        return dual if self._shares is None else dual @ self._shares

    def doubts(self) -> list[str]:
        return super().doubts() + self._doubts_about_weights()

    def _doubts_about_weights(self) -> list[str]:
        found = []
        for key, auto in self.settings.auto_weights.items():
            ratio = self.settings.weights[key] / auto
            # A small weight may be deliberate, but a large one silently cancels the saving.
            if ratio >= _FAR or 0 < ratio < 1 / (3 * _FAR):
                effect = "load will hardly follow prices" if ratio > 1 else "it will do little"
                found.append(
                    f"cost.{key} is {ratio:.3g} times what suits sites of this size, so {effect}. "
                    f'Unless you tuned it, write {key} = "auto", which is {auto:.3g} here.'
                )
        return found

    def describe(self) -> list[str]:
        lines = []
        for community in self.settings.community:
            shares = [(site.shares.get(community.name), site.name) for site in self.settings.site]
            parts = ", ".join(f"{share:.0%} of {site}" for share, site in shares if share)
            lines.append(f"The community {community.name} bears {parts or 'nothing'}.")
        return lines
