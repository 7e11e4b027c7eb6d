"""What a fleet may add to the paper's problem. Each feature has a folder of its own."""

from fairobd.features.demand import Demand
from fairobd.features.promise import Promise
from fairobd.models.feature import Feature

# Every part of the product asks them in this order.
FEATURES: tuple[type[Feature], ...] = (Demand, Promise)
