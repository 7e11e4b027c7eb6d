"""Demand charges: what a utility bills for a site's highest power in a month."""

from fairobd.features.demand.books.bookkeeping import DemandBookkeeping
from fairobd.features.demand.show.view import DemandView
from fairobd.features.demand.steer.steering import DemandSteering


class Demand(DemandView, DemandSteering, DemandBookkeeping):
    pass
