"""Replays policies on a trace, in one continuous run or in windows."""

import gc
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from statistics import fmean
from typing import Any

import numpy as np

from fairobd.config.file import Benchmark
from fairobd.config.settings import Settings
from fairobd.core.arrays import Vector
from fairobd.errors import UserError
from fairobd.features.queues.owners import Owners
from fairobd.inputs.curves import Curve
from fairobd.inputs.signals import LOAD
from fairobd.models.choice import model_for
from fairobd.models.model import signals_of_features
from fairobd_sim.backtest import actual
from fairobd_sim.backtest.course import Course
from fairobd_sim.backtest.live import live_decisions_on
from fairobd_sim.backtest.online import decisions_on
from fairobd_sim.backtest.plant import Plant
from fairobd_sim.backtest.promise import promise_figures
from fairobd_sim.backtest.schedule import Schedule
from fairobd_sim.backtest.scoring import Run, score
from fairobd_sim.backtest.service import Demand, shares_of
from fairobd_sim.jobs.clusters import Clusters
from fairobd_sim.traces.cutting import has_workload
from fairobd_sim.traces.trace import Trace

OFFLINE = ("opt", "fairopt")
YARDSTICKS = (*OFFLINE, actual.ACTUAL)  # For comparison only: these cannot run live.
Advance = Callable[[int], None]


@dataclass(frozen=True)
class Method:
    """How policies are replayed."""

    window: int | None = None
    stride: int | None = None
    foresight: Mapping[str, float] = field(default_factory=dict)
    benchmark: Benchmark = field(default_factory=Benchmark)
    live: bool = False
    plant: Plant | None = None

    def windows(self, trace: Trace, settings: Settings) -> list[Trace]:
        """Cut the trace into windows, leaving out windows that have no workload."""
        span, length = trace.span(settings.round), self.window or trace.span(settings.round)
        if length > span:
            raise UserError(f"--window {length} is longer than the trace, which has {span} rounds.")
        origin = trace.starts(settings.round)[0]
        starts = origin + settings.round * np.arange(0, span - length + 1, self.stride or length)
        windows = (trace.between(start, start + length * settings.round) for start in starts)
        kept = [window for window in windows if has_workload(window, settings)]
        if not kept:
            raise UserError(f"No window of {trace.source} has any workload.")
        return kept


@dataclass(frozen=True)
class Result:
    """One policy's runs, one for each window."""

    policy: str
    runs: list[Run]
    was_asked_for: bool = True  # A baseline may be replayed only to measure the others against.

    def mean(self, figure: str) -> float:
        return fmean(getattr(run, figure) for run in self.runs)

    @property
    def total(self) -> float:
        return sum([*map(self.mean, ("hitting", "switching", "fairness")), *self.parts.values()])

    @property
    def parts(self) -> dict[str, float]:
        """The means of the bill's parts beyond electricity, by the key of their feature."""
        return {key: fmean(run.parts[key] for run in self.runs) for key in self.runs[0].parts}

    @property
    def burden(self) -> Vector:
        """Each entity's mean burden per round."""
        burden: Vector = np.mean([run.burden.mean(axis=0) for run in self.runs], axis=0)
        return burden

    @property
    def flows(self) -> Vector:
        flows: Vector = np.mean([run.flows for run in self.runs], axis=0)
        return flows

    @property
    def degraded_rounds(self) -> int:
        return sum(run.course.degraded_rounds for run in self.runs)

    @property
    def passed_over_rounds(self) -> int:
        return sum(int((~run.course.decided).sum()) for run in self.runs)

    @cached_property
    def owners(self) -> dict[str, Owners]:
        """By queue, over all windows. An optimum has none, since it runs no whole jobs."""
        owners = defaultdict[str, Owners](Owners)
        for run in self.runs:
            if run.schedule.clusters and run.unheld:
                for name, each in run.schedule.clusters.owners(run.unheld).items():
                    owners[name] = owners[name].plus(each)
        return owners

    def figures(self, settings: Settings) -> dict[str, Any]:
        model = model_for(settings)
        sign, promise = model.fairness.sign, promise_figures(self.runs)
        return {
            "policy": self.policy,
            **{part: self.mean(part) for part in ("hitting", "switching", "fairness")},
            "total": self.total,
            "electricity": self.mean("electricity"),
            **self.parts,
            "bill": self.mean("bill"),
            **shares_of([run.service for run in self.runs]),
            "revisions": self.mean("revisions"),
            "worst": model.entities[int((sign * self.burden).argmax())],
            "worst_burden": sign * float((sign * self.burden).max()),
            "burden": dict(zip(model.entities, self.burden.tolist(), strict=True)),
            **({"origins": model.by_origin(self.flows)} if model.routes else {}),
            **({"promise": promise._asdict()} if promise else {}),
            **(about_jobs(self.owners) if self.runs[0].unheld else {}),
        }


def about_jobs(owners: Mapping[str, Owners]) -> dict[str, Any]:
    by_queue = {name: each.as_json() for name, each in owners.items()}
    jobs = reduce(Owners.plus, owners.values(), Owners()).as_json() | {"by_queue": by_queue}
    return {"jobs": jobs if owners else None, "is_lower_bound": not owners}


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """A replay keeps most of what it makes, and each full collection searches all of that."""
    usual = gc.get_threshold()
    gc.set_threshold(20_000)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@_collecting_seldom()
def replay(
    settings: Settings,
    trace: Trace,
    policies: Sequence[str],
    method: Method,
    advance: Advance = lambda _: None,
) -> list[Result]:
    """Replay each policy. `advance` is called with the number of rounds newly done."""
    if actual.ACTUAL in policies:
        actual.refuse_without_loads(trace)
    windows = method.windows(trace, settings)
    curves = trace.curves(model_for(settings).columns.curves)
    results = [Result(policy, []) for policy in policies]
    if trace.logs and set(OFFLINE) & set(policies) and settings.policy.kind not in policies:
        results.append(Result(settings.policy.kind, []))  # An optimum must be a bound on it too.
    for window in windows:
        jobs = [_unheld(window, settings)] if window.logs else []
        for result in sorted(results, key=lambda each: each.policy in OFFLINE):
            result.runs.append(_run(settings, result.policy, window, curves, method, advance, jobs))
            jobs += filter(None, [result.runs[-1].schedule.clusters])
    return results[: len(policies)]


def gap(result: Result, results: Sequence[Result]) -> float | None:
    """Return how far the total cost exceeds `opt`'s, as a fraction of `opt`'s."""
    best = next((other.total for other in results if other.policy == "opt"), None)
    return (result.total - best) / abs(best) if best else None


def _unheld(trace: Trace, settings: Settings) -> Clusters:
    clusters = Clusters(model_for(settings), trace.logs, trace.extent(settings.round))
    clusters.finish()
    return clusters


def _run(
    fleet: Settings,
    policy: str,
    trace: Trace,
    curves: Mapping[str, Curve],
    method: Method,
    advance: Advance,
    jobs: Sequence[Clusters],
) -> Run:
    """`jobs` are those with nothing kept back, and then those of the policies so far."""
    # A yardstick needs only the inputs, which the cheapest policy gathers.
    settings = _settings(fleet, "proportional" if policy in YARDSTICKS else policy, method.window)
    real = model_for(method.plant.truth(settings) if method.plant else settings)
    given = trace.without(LOAD)  # Those loads followed other decisions than the replay's.
    if settings.policy.kind == "proportional":  # It heeds no curve, and is quicker without them.
        for signal in (each for each in signals_of_features() if each.is_a_curve):
            given = given.without(signal)
    schedule, inputs = Schedule(is_live=method.live and policy not in YARDSTICKS), []
    has_no_choice = settings.is_loadless and settings.policy.kind == "proportional"
    if jobs and not has_no_choice:
        schedule.clusters = Clusters(model_for(settings), trace.logs, trace.extent(settings.round))
    drive = live_decisions_on if schedule.is_live else decisions_on
    for decision in drive(given, settings, method.foresight, method.plant, schedule):
        if not decision.revision:
            advance(1)
            inputs.append(decision.inputs)
    if schedule.clusters:
        schedule.clusters.finish()
    elif jobs:
        schedule.clusters = jobs[0]

    course, refused = Course.of(inputs, settings), schedule.refused
    if schedule.is_live:  # Charge the true values, not the values that the controller saw.
        by_capacity, checked = _settings(fleet, "proportional", method.window), Schedule()
        plain = decisions_on(given, by_capacity, schedule=checked)
        true = Course.of([decision.inputs for decision in plain], settings)
        course, refused = replace(true, degraded_rounds=course.degraded_rounds), checked.refused
    course, rows, unheld = replace(course, curves=curves), None, jobs[0] if jobs else None
    if method.live:
        accepted = given.with_gaps(((r.series, r.time) for r in refused), settings.round)
        course = course.at_the_rates_of(accepted, real.fees)
        rows = Demand.by_row(given, real, schedule.since[0])

    if policy == actual.ACTUAL:
        loads = actual.measured_loads(trace, course, real)
        run = score(course, actual.schedule_of(loads, schedule, course, real), real, rows, unheld)
        return replace(run, is_measured=~np.isnan(loads))
    if policy in OFFLINE:
        from fairobd_sim.backtest import offline  # CVXPY is slow to import.

        best, extras, divided = offline.optimum(
            course, real, method.benchmark, policy == "fairopt", jobs
        )
        schedule = replace(
            schedule, choices=best, extras=extras, duals=[], clusters=None, divided=divided
        )
    return score(course, schedule, real, rows, unheld)


def _settings(fleet: Settings, policy: str, window: int | None) -> Settings:
    if policy == "planner" and not model_for(fleet).can_plan:
        raise UserError("The planner is for fleets, and this configuration is a pool.")
    document = fleet.model_dump(mode="json")
    document["policy"]["kind"] = policy
    if window:
        document["fleet"]["episode"] = f"{window * fleet.round}s"
    return fleet.model_validate(document)
