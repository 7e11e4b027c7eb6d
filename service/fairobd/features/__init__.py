"""What a fleet may add to the paper's problem. Each feature has a folder of its own."""

from fairobd.features.contracts import Contracts
from fairobd.features.demand import Demand, EnergyTiers
from fairobd.features.extras import FixedFees, TariffNotes, Tax
from fairobd.features.grid import GridPeaks
from fairobd.features.limits import MeterLimits
from fairobd.features.promise import Promise
from fairobd.features.queues import Queues
from fairobd.models.feature import Feature

# Every part of the product asks them in this order. Queues draw power, and so come before all that
# use it. Tax comes after all that it is a share of.
FEATURES: tuple[type[Feature], ...] = (
    Queues,
    MeterLimits,
    Demand,
    EnergyTiers,
    GridPeaks,
    Contracts,
    FixedFees,
    Tax,
    TariffNotes,
    Promise,
)
