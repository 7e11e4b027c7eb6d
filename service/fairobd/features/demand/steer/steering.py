"""The demand charges' part in a round."""

from typing import Any

from fairobd.core.hinges import Hinges
from fairobd.features.demand import codec
from fairobd.features.demand.fleet import DemandCharges
from fairobd.features.demand.levels import PeakLevels
from fairobd.features.demand.steer.peaks import Peaks
from fairobd.round.decision import Decision
from fairobd.round.steering import Situation, Steering


class DemandSteering(DemandCharges, Steering):
    input_key = "peaks"

    def preparer(self, last: Decision | None) -> Peaks:
        return Peaks(self.model, last)

    def hinges(self, at: Situation, start: int) -> Hinges:
        levels: PeakLevels = at.inputs.features[self.key]
        return levels.hinges(self.model, at.inputs.values, at.inputs.time, start)

    def write_input(self, given: PeakLevels) -> dict[str, Any]:
        return codec.write_peaks(given)

    def read_input(self, stored: dict[str, Any]) -> PeakLevels:
        return codec.read_peaks(stored)
