"""The queues' part in a round. Their state is their plans, which are also the decision's input."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fairobd.core.arrays import Vector
from fairobd.core.problem import Round
from fairobd.features.queues.settings import QueueSettings
from fairobd.models.extra_power import Drawing, ExtraPower
from fairobd.program.planning import Planning
from fairobd.round.decision import Decision, Occasion
from fairobd.round.inputs import RoundInputs
from fairobd.round.preparer import Preparer
from fairobd.round.standing import Standing
from fairobd.round.steering import Situation, Steering

if TYPE_CHECKING:
    from fairobd.features.queues.steer.outlook import Outlook
    from fairobd.features.queues.steer.planning import QueuePlanner
    from fairobd.features.queues.steer.plans import Plans
    from fairobd.program.program import Program


class QueueSteering(QueueSettings, Drawing, Steering, Planning):
    plans_each_decision = True
    scopes = ("long range",)

    def preparer(self, last: Decision | None) -> Preparer:
        from fairobd.features.queues.steer.outlook import Outlooks

        return Outlooks()

    def open(self, last: Decision | None, inputs: RoundInputs, occasion: Occasion) -> Plans:
        """Until `plan` has replaced the outlook, the last decision's plans stand in."""
        from fairobd.features.queues.steer.outlook import Outlook
        from fairobd.features.queues.steer.plans import plans_in

        given = inputs.features[self.key]
        if not isinstance(given, Outlook):
            return dict(given)
        plans = plans_in(last) if last else {}
        plans = {name: plan for name, plan in plans.items() if name in self.queues}
        return self._with_baselines(plans, given, inputs.time)

    def plan(self, at: Situation) -> Plans:
        from fairobd.features.queues.steer.outlook import Outlook

        given = at.inputs.features[self.key]
        if not isinstance(given, Outlook):
            return self._planner.plans(at, None)
        return self._with_baselines(self._planner.plans(at, given), given, at.inputs.time)

    def extra_power(self, state: Plans | None, starts: Vector) -> ExtraPower:
        own, baseline = np.zeros((2, len(starts), len(self.queues)))
        for index, name in enumerate(self.queues):
            if plan := (state or {}).get(name):
                steps = plan.steps.at(starts)
                own[:, index], baseline[:, index] = steps.busy, steps.unheld
        return ExtraPower(own @ self.mw_per_unit, baseline @ self.mw_per_unit)

    def close(self, at: Situation, problem: Round, after: Standing, occasion: Occasion) -> Any:
        return at.before.features[self.key]

    def formulate(self, program: Program) -> None:
        from fairobd.features.queues.plan.long_range import spread_the_usual_work

        spread_the_usual_work(self, program)

    def write_state(self, state: Plans) -> dict[str, Any]:
        return {name: plan.as_json() for name, plan in state.items()}

    def read_state(self, stored: dict[str, Any]) -> Plans:
        from fairobd.features.queues.steer.plans import QueuePlan

        return {name: QueuePlan.from_json(each) for name, each in stored.items()}

    def write_input(self, given: Plans) -> dict[str, Any]:
        return self.write_state(given)

    def read_input(self, stored: dict[str, Any]) -> Plans:
        return self.read_state(stored)

    def _with_baselines(self, plans: Plans, outlook: Outlook, time: int) -> Plans:
        """The plans with the ledger's baseline in this round's step, in place of the usual one."""
        if self.settings.policy.kind == "proportional":  # Its plans are the baseline.
            return plans
        corrected = dict(plans)
        for name, backlog in outlook.backlogs.items():
            if name in plans and backlog.unheld is not None:
                steps = plans[name].steps.since(time)
                steps = steps._replace(unheld=np.append(backlog.unheld, steps.unheld[1:]))
                corrected[name] = plans[name]._replace(steps=steps)
        return corrected

    @cached_property
    def _planner(self) -> QueuePlanner:
        from fairobd.features.queues.steer.planning import QueuePlanner

        return QueuePlanner(self)
