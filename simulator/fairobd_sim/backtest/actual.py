"""The policy `actual`: what the fleet really carried, by a trace's `load:` columns."""

import math

import numpy as np

from fairobd.core.arrays import Matrix
from fairobd.core.feasible import Choice
from fairobd.errors import UserError
from fairobd.inputs.series import Reading, Series
from fairobd.inputs.signals import LOAD, entry_of
from fairobd.models.model import Model
from fairobd_sim.backtest.course import Course
from fairobd_sim.backtest.schedule import Schedule
from fairobd_sim.traces.trace import Trace

ACTUAL = "actual"


def has_loads(trace: Trace) -> bool:
    return not np.isnan(trace.values[:, trace.columns_of(LOAD)]).all()


def refuse_without_loads(trace: Trace) -> None:
    if not has_loads(trace):
        raise UserError(f"--policy actual needs load:<site> columns, and {trace.source} has none.")


def measured_loads(trace: Trace, course: Course, model: Model) -> Matrix:
    """Each site's mean in each round, or NaN where the trace has none."""
    loads = np.full((len(course.times), len(model.energy)), np.nan)
    for column in trace.columns_of(LOAD):
        series = Series(model.settings.round)
        for time, value in zip(trace.times.tolist(), trace.values[:, column].tolist(), strict=True):
            if not math.isnan(value):
                series.add(Reading(time, value))
        site = model.settings.site_index[entry_of(trace.series[column])]
        loads[:, site] = np.array([series.mean(start) for start in course.times.tolist()], float)
    return loads


def schedule_of(loads: Matrix, by_capacity: Schedule, course: Course, model: Model) -> Schedule:
    """Where a load is missing, the split by capacity stands in for it."""
    choices = []
    for measured, values, index in zip(loads, course.values, course.in_force, strict=True):
        load = np.where(np.isnan(measured), by_capacity.choices[index].action, measured)
        # Loads do not say who was served where, so the nearest allowed routes are taken.
        flows = model.constraints(values, None).nearest(load).flows if model.routes else None
        choices.append(Choice(load, flows))
    starts = course.times.tolist()
    states = [by_capacity.states[index] for index in course.in_force]
    extras = [by_capacity.extras[index] for index in course.in_force]
    return Schedule(
        rounds=starts,
        at=starts,
        since=starts,
        choices=choices,
        extras=extras,
        states=states,
        clusters=by_capacity.clusters,
    )
