"""The queues' part in a round."""

from typing import Any

import numpy as np

from fairobd.core.arrays import Vector
from fairobd.core.problem import Round
from fairobd.features.queues.rule import Limit
from fairobd.features.queues.settings import QueueSettings
from fairobd.features.queues.steer.plans import Plans, QueuePlan, Steps
from fairobd.models.extra_power import Drawing, ExtraPower
from fairobd.round.decision import Decision, Occasion
from fairobd.round.inputs import RoundInputs
from fairobd.round.standing import Standing
from fairobd.round.steering import Situation, Steering


class QueueSteering(QueueSettings, Drawing, Steering):
    def open(self, last: Decision | None, inputs: RoundInputs, occasion: Occasion) -> Plans:
        unplanned = QueuePlan(Steps(*np.zeros((5, 0))), Limit(), None, 0, 0, 0)
        return dict.fromkeys(self.queues, unplanned)

    def extra_power(self, state: Plans | None, starts: Vector) -> ExtraPower:
        return ExtraPower(*np.zeros((2, len(starts), len(self.settings.site))))

    def close(self, at: Situation, problem: Round, after: Standing, occasion: Occasion) -> Any:
        return at.before.features[self.key]

    def write_state(self, state: Plans) -> dict[str, Any]:
        return {name: plan.as_json() for name, plan in state.items()}

    def read_state(self, stored: dict[str, Any]) -> Plans:
        return {name: QueuePlan.from_json(each) for name, each in stored.items()}
