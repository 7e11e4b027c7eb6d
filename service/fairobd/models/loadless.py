"""A fleet with no load to split. All that it can steer is the power that its features draw."""

from fairobd.inputs.signals import HEALTH, PRICE, WORKLOAD_BY_ORIGIN
from fairobd.models.fleet import FleetModel
from fairobd.models.model import Wording


class LoadlessModel(FleetModel, section="is_loadless"):
    signals = (WORKLOAD_BY_ORIGIN, PRICE, HEALTH)  # It has no origin, and so no workload.
    wording = Wording(
        baseline="",  # Only its features have one.
        by_default="",
        assumption="The power is worked out from the settings and from what was reported.",
        readings="meters",
        about_dual="The fairness price is the surcharge that the controller puts on damage, as a "
        "multiple of it. It rises for whoever is worst off, which steers work to cleaner hours.",
    )

    def _doubts_about_weights(self) -> list[str]:
        """Imbalance and switching are penalties on load, so they have no effect."""
        return []
