"""What a utility bills on a month as a whole: a site's highest power, and its energy in tiers."""

from fairobd.features.demand.books.bookkeeping import DemandBookkeeping, EnergyBookkeeping
from fairobd.features.demand.show.energy import EnergyView
from fairobd.features.demand.show.view import DemandView
from fairobd.features.demand.steer.steering import DemandSteering


class Demand(DemandView, DemandSteering, DemandBookkeeping):
    pass


class EnergyTiers(EnergyView, EnergyBookkeeping):
    pass
