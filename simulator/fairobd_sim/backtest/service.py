"""How much of the demand a run served, and how much it provisioned beyond that."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Matrix, Vector
from fairobd.core.feasible import Choice
from fairobd.inputs.signals import CAPACITY, entry_of
from fairobd.models.model import Model, shortfall
from fairobd_sim.backtest.course import Course
from fairobd_sim.backtest.schedule import Schedule
from fairobd_sim.traces.trace import Trace, held


class Demand(NamedTuple):
    """Each row holds from its time until the next one, and the last until `end`."""

    times: Vector
    end: float
    workload: Matrix  # A column for each series of the demand.
    capacity: Matrix  # What each site could really carry.

    @classmethod
    def by_round(cls, course: Course, model: Model) -> "Demand":
        workload = np.array([values.array for values in course.values])[:, model.columns.is_demand]
        capacity = np.array([model.limits.capacity_in(values) for values in course.values])
        return cls(course.times.astype(float), course.end, workload, capacity)

    @classmethod
    def by_row(cls, trace: Trace, model: Model, since: float) -> "Demand":
        """Take the demand from the trace's rows, starting at `since`, the first decision's time."""
        values, length = held(trace.values), model.settings.round
        capacity = np.tile(model.limits.capacity, (len(values), 1))
        for column in trace.columns_of(CAPACITY):
            site = model.settings.site_index[entry_of(trace.series[column])]
            capacity[:, site] = np.fmin(capacity[:, site], values[:, column])
        workload = np.nan_to_num(values[:, trace.columns_of(model.columns.demand)])
        first = max(0, int(np.searchsorted(trace.times, since, "right")) - 1)
        times = np.maximum(trace.times[first:], since)
        end = min(trace.end(length), times[-1] + trace.step(length))
        return cls(times, end, workload[first:], capacity[first:])


class Service(NamedTuple):
    """Means over time, in units."""

    demand: float
    unserved: float
    surplus: float
    worst_unserved_share: float  # At any one moment.


def service_of(schedule: Schedule, demand: Demand, model: Model) -> Service:
    starts = schedule.with_changes(demand.times, demand.end)
    rows, decisions = np.searchsorted(demand.times, starts, "right") - 1, schedule.in_force(starts)
    seconds = np.diff(starts, append=demand.end)
    (allocation, flows), needed = schedule.stacked, model.needed(demand.workload[rows])
    allocation = allocation[decisions]
    carried = np.minimum(allocation, demand.capacity[rows])
    if flows is not None:  # A site that carries less than it was given fails all its origins alike.
        sites = [model.settings.site_index[route.site] for route in model.routes]
        flows = flows[decisions] * (carried / np.maximum(allocation, 1e-300))[:, sites]
    workload = needed.sum(axis=1)
    unserved = shortfall(needed, model.provided(Choice(carried, flows)), 1e-6).sum(axis=1)
    surplus = shortfall(carried.sum(axis=1), workload - unserved, 1e-6)
    wanted, short, spare = np.average([workload, unserved, surplus], 1, seconds).tolist()
    return Service(wanted, short, spare, float((unserved / np.maximum(workload, 1e-300)).max()))


def shares_of(services: Sequence[Service]) -> dict[str, float]:
    """The figures of several windows as one."""
    demand, unserved, surplus, _ = np.mean(services, axis=0).tolist()
    return {
        "unserved": unserved,
        "surplus": surplus,
        "unserved_share": unserved / (demand or 1),
        "surplus_share": surplus / (demand or 1),
        "worst_unserved_share": max(service.worst_unserved_share for service in services),
    }
