"""The demand charges' part in a round, and in a plan."""

from typing import TYPE_CHECKING, Any

from fairobd.core.arrays import Vector
from fairobd.core.hinges import Hinges
from fairobd.features.demand import codec
from fairobd.features.demand.fleet import DemandCharges
from fairobd.features.demand.levels import PeakLevels
from fairobd.features.demand.steer.peaks import Peaks
from fairobd.models.extra_power import ExtraPower
from fairobd.program.planning import Planning
from fairobd.round.decision import Decision
from fairobd.round.steering import PeaksAhead, Situation, Steering

if TYPE_CHECKING:
    from fairobd.program.program import Program


class DemandSteering(DemandCharges, Steering, Planning):
    input_key = "peaks"
    # The planner keeps under the hinges, and `best_peaks` adds the peaks of the long range.
    scopes = ("hindsight",)

    def preparer(self, last: Decision | None) -> Peaks:
        return Peaks(self.model, last)

    def hinges(self, at: Situation, start: int, extra: ExtraPower) -> Hinges:
        levels: PeakLevels = at.inputs.features[self.key]
        return levels.hinges(at, start, extra)

    def peaks(self, at: Situation, starts: Vector, ends: Vector) -> PeaksAhead:
        levels: PeakLevels = at.inputs.features[self.key]
        return levels.ahead(at, starts, ends)

    def most_load(self, at: Situation) -> Vector | None:
        levels: PeakLevels = at.inputs.features[self.key]
        return levels.most_load(at)

    def formulate(self, program: "Program") -> None:
        from fairobd.features.demand.plan.hindsight import bill_a_run

        bill_a_run(self, program)

    def write_input(self, given: PeakLevels) -> dict[str, Any]:
        return codec.write_peaks(given)

    def read_input(self, stored: dict[str, Any]) -> PeakLevels:
        return codec.read_peaks(stored)
