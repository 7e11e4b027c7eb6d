"""A fleet with no load to split. All that it can steer is the power that its features draw."""

from fairobd.inputs.signals import HEALTH, PRICE, WORKLOAD_BY_ORIGIN
from fairobd.models.fleet import FleetModel
from fairobd.models.model import Wording


class LoadlessModel(FleetModel, section="is_loadless"):
    signals = (WORKLOAD_BY_ORIGIN, PRICE, HEALTH)  # It has no origin, and so no workload.
    wording = Wording(baseline="keeping no job back", by_default="kept no job back")
