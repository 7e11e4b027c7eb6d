"""Offline optima: the best allocations with the whole trace known in advance."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import cvxpy as cp
import numpy as np
from scipy import sparse

from fairobd.config.file import Benchmark
from fairobd.core.arrays import Vector, vector
from fairobd.core.feasible import Choice
from fairobd.core.solver import SolverError
from fairobd.errors import UserError
from fairobd.features.queues import Queues
from fairobd.features.queues.plan.hindsight import divide_the_work
from fairobd.inputs.signals import Values
from fairobd.models.extra_power import ExtraPower
from fairobd.models.model import Model
from fairobd.program.program import SLACK, Expression, Program
from fairobd.program.rounds import Rounds
from fairobd.round.orders import in_units
from fairobd.routing.routed import Routed
from fairobd.times import format_time
from fairobd_sim.backtest.course import Course
from fairobd_sim.jobs.allowance import worth_of_work
from fairobd_sim.jobs.clusters import Clusters
from fairobd_sim.jobs.divided import Divided, bounds_on_work, power_of


def optimum(
    course: Course,
    model: Model,
    benchmark: Benchmark,
    fairness_first: bool,
    jobs: Sequence[Clusters] = (),
) -> tuple[list[Choice], list[Vector], Divided | None]:
    """Minimize the total. With `fairness_first`, only among the fairest allocations.

    `jobs` are those of the baseline, and then those of any policies that it must be a bound on.
    Returns each decision's choice, the other extra power with it, and the work of the jobs.
    """
    program = Program(model, _rounds_of(course, model, jobs[0] if jobs else None))
    try:
        _keep_the_ramps(program)
        if jobs:
            least, most = bounds_on_work(course.edges, jobs[0], jobs[1:])
            worth = worth_of_work(jobs[0], course.table(course.edges[:-1], model))
            work = divide_the_work(program, least, most, worth)
        program.add_features()
        _keep_the_limits(program, course)
        # g grows in proportion to its argument, so summed burden weighs episodes by length.
        fairness = program.fairness(_burden_by(program, course.episodes))
        if fairness_first:
            fairest = program.least(fairness)
            program.require(fairness <= fairest + SLACK * (abs(fairest) + 1e-3))
        elif benchmark.frame and benchmark.deviation is not None:
            _limit_deviation(program, course, benchmark.frame, benchmark.deviation)
        program.aim_for(program.hitting() + program.switching() + fairness)
        actions = program.solve()
    except SolverError as error:
        raise UserError(
            f"The offline optimum was not found ({error}). "
            "Try a shorter --window, or name only online policies with --policy."
        ) from None
    # The best routes follow from the loads, with ties broken as online.
    pairs = zip(compress(program.rounds.bounds, course.decided), actions, strict=True)
    choices = [each.nearest(x) if isinstance(each, Routed) else Choice(x) for each, x in pairs]
    extras, divided = program.extra_power(), None
    if jobs:
        done = np.vstack([0 * worth, work.value])
        divided = Divided(course.edges, done)
        extras = (
            extras - np.diff(done, axis=0) @ Queues.of(model).mw_per_unit / model.settings.round
        )
    return choices, list(extras[course.decided]), divided


def _rounds_of(course: Course, model: Model, unheld: Clusters | None) -> Rounds:
    values = Values.stacked(course.values, model.limits.capacity)
    extras = model.extra_powers({}, vector(course.times))
    if unheld:  # The program chooses their own power.
        baseline = power_of(unheld, course.edges, model)
        extras[Queues.key] = ExtraPower(0 * baseline, baseline)
    extra, problems = ExtraPower.total(extras.values()), []
    for index, (each, limits) in enumerate(zip(values.rounds(), course.limits, strict=True)):
        caps = in_units(limits, model, extra.at(index).own)
        problems.append(model.problem(each, model.constraints(each, None, caps)))
    rounds = Rounds.of("hindsight", values, problems, vector(course.times))
    rounds = rounds.with_prices(model.added_prices(values, rounds.starts, {}), model)
    initial = model.initial(course.values[0])
    return replace(
        rounds, previous=initial, decided=course.decided, extras=extras, curves=course.curves
    )


def _keep_the_ramps(program: Program) -> None:
    """Ramps yield to the workload, so they are broken where they must be, and no more."""
    ramps = program.model.limits.ramp
    if len(ramped := np.flatnonzero(np.isfinite(ramps))):
        most = np.tile(ramps[ramped] / program.unit, (program.moves.shape[0], 1))
        program.keep_below_zero(cp.abs(program.moves[:, ramped]) - most, may_be_impossible=True)


def _keep_the_limits(program: Program, course: Course) -> None:
    """The loads' bounds keep them already, unless the program chooses power beside the load."""
    model = program.model
    limits = [(index, limit) for index, of_round in enumerate(course.limits) for limit in of_round]
    if limits and model.has_extra_power:
        rounds = [index for index, _ in limits]
        sites = [model.settings.site_index[limit.site] for _, limit in limits]
        excess = program.power[rounds, sites] - vector([limit.value for _, limit in limits])
        program.keep_below_zero(excess / program.unit, may_be_impossible=True)


def _limit_deviation(program: Program, course: Course, frame: int, most: float) -> None:
    """Require equation (2) in every episode."""
    episodes, frames, shares = zip(*course.frames(frame), strict=True)
    place = np.arange(len(frames)), episodes
    due = sparse.csr_array((shares, place)) @ _burden_by(program, course.episodes)
    excess = cp.norm(_burden_by(program, frames) - due, 2, axis=1)
    deviation = cp.max(sparse.csr_array((np.ones(len(frames)), place)).T @ excess)
    least = program.least(deviation) * program.burden_unit
    if least > most + SLACK * program.burden_unit:
        raise UserError(
            f"benchmark.deviation = {most:g} is infeasible in the window from "
            f"{format_time(course.times[0])}: no allocation deviates by less than {least:.6g}."
        )
    program.require(deviation <= most / program.burden_unit + SLACK)


def _burden_by(program: Program, spans: Sequence[slice]) -> Expression:
    """The burdens summed over each of these spans, which follow one another."""
    span_of = np.repeat(np.arange(len(spans)), [span.stop - span.start for span in spans])
    rounds = np.arange(len(span_of))
    return sparse.csr_array((np.ones(len(rounds)), (span_of, rounds))) @ program.burden
