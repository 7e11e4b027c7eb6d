"""Makes the queues' plans for one decision, or carries the last ones on."""

import math
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from fairobd.core.arrays import Vector, vector
from fairobd.core.solver import SolverError
from fairobd.features.queues.habits import Backlog, Habits
from fairobd.features.queues.jobs import Unfinished
from fairobd.features.queues.plan.terms import Terms, limits_at_the_meter, of_other_features
from fairobd.features.queues.plan.work import Work
from fairobd.features.queues.rule import Limit
from fairobd.features.queues.settings import QueueSettings
from fairobd.features.queues.steer.limits import in_whole_units, limits_of, rounded_down
from fairobd.features.queues.steer.outlook import (
    Horizon,
    Outlook,
    rise_in_the_first_step,
    values_ahead,
)
from fairobd.features.queues.steer.plans import Plans, QueuePlan, Steps
from fairobd.inputs.signals import PRICE
from fairobd.planner.planned_round import seconds_to_plan
from fairobd.round.steering import Situation

if TYPE_CHECKING:
    from fairobd.features.queues.plan.program import QueueProgram


class QueuePlanner:
    def __init__(self, feature: QueueSettings) -> None:
        self._feature, self._horizon = feature, Horizon.of(feature)
        self._program: QueueProgram | None = None

    def plans(self, at: Situation, outlook: Outlook | None) -> Plans:
        """With no outlook, as in a dry run, the last plans are carried on."""
        feature, queues = self._feature, self._feature.queues
        if outlook is None:
            return self._within_the_meters(at, at.before.features[feature.key])
        deadline = time.perf_counter() + seconds_to_plan(feature.settings)
        backlogs = [
            outlook.backlogs.get(name) or Backlog(Unfinished.of([], queue), Habits(), 0)
            for name, queue in queues.items()
        ]
        # A decision does not say what time it is, but the latest report is nearly as good.
        now = max(at.inputs.time, *(each.heard_at for each in backlogs))
        edges = self._horizon.edges(min(now, at.inputs.time + 0.9 * feature.settings.round))
        unplanned = {
            name: self._unplanned(at, backlog, name, edges[1])
            for name, backlog in zip(queues, backlogs, strict=True)
        }
        if feature.settings.policy.kind == "proportional":
            return unplanned
        works = [Work.of(*each, edges) for each in zip(backlogs, queues.values(), strict=True)]
        try:
            return dict(self._planned(at, outlook, unplanned, works, edges, deadline))
        except SolverError as error:
            carried = self._carried_on(at, unplanned, works, str(error))
            return self._within_the_meters(at, dict(carried))

    def _unplanned(self, at: Situation, backlog: Backlog, name: str, end: float) -> QueuePlan:
        """One step in which nothing is kept back."""
        jobs, queue = backlog.jobs, self._feature.queues[name]
        busy = min(float(jobs.size.sum()), queue.capacity)
        price = at.inputs.values.of(PRICE)[self._feature.settings.site_index[queue.site]]
        steps = Steps(*vector([[end], [math.inf], [busy], [busy], [price], [0]]))
        return QueuePlan(steps, Limit(), None, *jobs.units)

    def _planned(
        self,
        at: Situation,
        outlook: Outlook,
        unplanned: Plans,
        works: list[Work],
        edges: Vector,
        deadline: float,
    ) -> Iterator[tuple[str, QueuePlan]]:
        from fairobd.features.queues.plan.program import QueueProgram  # It imports CVXPY.

        feature = self._feature
        values, past = values_ahead(outlook.inbox, at, self._horizon)
        firm = vector([work.firm for work in works]).T @ feature.mw_per_unit
        rise = rise_in_the_first_step(outlook.inbox, at, self._horizon)
        terms = Terms.of(at, values, past, rise, edges, firm)
        if self._program and self._program.fits(terms, works):
            self._program.reuse_for(terms, works)
        else:
            self._program = QueueProgram(feature, terms, works)
        courses, raised = self._program.solve(deadline)
        limits = limits_of(feature, terms, works, courses, raised)
        for queue, work, course, (by_step, at_once, reason) in zip(
            feature.queues.values(), works, courses, limits, strict=True
        ):
            prices = values.of(PRICE)[:, feature.settings.site_index[queue.site]]
            expected = course.busy, np.full(len(prices), work.usual), prices, work.firm
            # Two decimals keep the stored plan small.
            steps = Steps(edges[1:], by_step, *np.round(expected, 2))
            limit = Limit(float(by_step[0]), at_once)
            plan = unplanned[queue.name]._replace(steps=steps, limit=limit)
            yield queue.name, plan._replace(reason=reason) if limit.units < math.inf else plan

    def _carried_on(
        self, at: Situation, unplanned: Plans, works: list[Work], failure: str
    ) -> Iterator[tuple[str, QueuePlan]]:
        earlier: Plans = at.before.features[self._feature.key]
        for (name, plan), work in zip(unplanned.items(), works, strict=True):
            last, steps = earlier.get(name), plan.steps
            # A plan that was made under a limit at the meter would outlast that limit.
            if last and last.reason != "meter" and last.steps.ends[-1] > at.inputs.time:
                steps, plan = last.steps, plan._replace(reason=last.reason)
            steps = steps.since(at.inputs.time)
            steps = steps._replace(firm=np.append(work.firm[0], steps.firm[1:]))
            yield name, plan._replace(steps=steps, failure=failure)

    def _within_the_meters(self, at: Situation, plans: Plans) -> Plans:
        """Each plan's step for this round. Queues get what the last load leaves under a limit."""
        feature, model, start = self._feature, at.model, vector([at.inputs.time])
        power = model.power(at.before.policy.action, of_other_features(at, start))
        room = (limits_at_the_meter(at, np.append(start, start)) - power).clip(0)
        present = {name: plan.steps.since(at.inputs.time) for name, plan in plans.items()}
        # The jobs that run in any case come first, and a site's queues share the rest.
        units = [present[name].firm[0] if name in present else 0 for name in feature.queues]
        firm, fitted = vector(units) @ feature.mw_per_unit, {}
        fitting, spare = np.minimum(room[0], firm) / np.maximum(firm, 1e-9), (room - firm).clip(0)
        for name, steps in present.items():
            queue, plan = feature.queues[name], plans[name]
            own = steps.firm[0] * fitting[feature.settings.site_index[queue.site]]
            fits = rounded_down(own + feature.share_of(spare, queue), queue)
            most = float(in_whole_units(fits, queue)[0])
            busy = max(min(steps.busy[0], most), steps.firm[0])
            # A stored step does not say whether its limit is for a peak, so no job is spared.
            limit = Limit(*[min(float(steps.limits[0]), most)] * 2)
            reason = "meter" if most < steps.limits[0] else plan.reason
            fitted[name] = plan._replace(
                steps=steps._replace(busy=np.append(busy, steps.busy[1:])),
                limit=limit,
                reason=reason if limit.units < math.inf else None,
            )
        return fitted
