"""Scores allocations by equation (1) of the paper. Every policy, online or not, is scored here."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fairobd.config.settings import Settings
from fairobd.core.arrays import Matrix, Vector
from fairobd.episode.charges import charge_for
from fairobd.inputs.inbox import RoundInputs
from fairobd.inputs.signals import PRICE, Values
from fairobd.models.model import Model
from fairobd.times import HOUR
from fairobd_sim.backtest.schedule import Schedule
from fairobd_sim.backtest.service import Demand, Service, service_of


@dataclass(frozen=True)
class Course:
    """Every round of a run, as the controller saw it. That includes those it passed over."""

    times: NDArray[np.int64]
    end: int
    values: list[Values]
    decided: NDArray[np.bool_]
    episodes: list[slice]
    degraded_rounds: int

    @classmethod
    def of(cls, inputs: Sequence[RoundInputs], settings: Settings) -> "Course":
        values, decided = [], []
        for each in inputs:
            for run in each.passed_over:
                values += [run.values] * run.rounds
                decided += [False] * run.rounds
            values.append(each.values)
            decided.append(True)
        rounds, length = len(values), settings.episode_rounds
        return cls(
            times=inputs[0].time + settings.round * np.arange(rounds),
            end=inputs[-1].time + settings.round,
            values=values,
            decided=np.array(decided),
            episodes=[slice(s, min(s + length, rounds)) for s in range(0, rounds, length)],
            degraded_rounds=sum(bool(each.degraded) for each in inputs),
        )

    @property
    def in_force(self) -> NDArray[np.int64]:
        """For each round, the index of the decision that stands in it."""
        return np.cumsum(self.decided) - 1

    def frames(self, length: int) -> list[tuple[int, slice, float]]:
        """Each frame's episode, rounds and share of that episode. The last may be short."""
        frames = []
        for index, episode in enumerate(self.episodes):
            for start in range(episode.start, episode.stop, length):
                stop = min(start + length, episode.stop)
                frames.append(
                    (index, slice(start, stop), (stop - start) / (episode.stop - episode.start))
                )
        return frames


@dataclass(frozen=True)
class Run:
    """One policy on one course. Costs are means per round."""

    course: Course
    schedule: Schedule
    allocation: Matrix  # A row for each round: its mean over time.
    burden: Matrix  # Likewise.
    bills: Vector  # For each round.
    flows: Vector  # Each route's mean.
    service: Service
    hitting: float
    switching: float
    fairness: float
    electricity: float

    @property
    def revisions(self) -> float:
        """For each hour."""
        hours = (self.course.end - self.course.times[0]) / HOUR
        return float((len(self.schedule.rounds) - len(set(self.schedule.rounds))) / hours)

    def deviation(self, frame: int) -> float:
        """The smallest δ with which every episode meets equation (2)."""
        totals = [self.burden[episode].sum(axis=0) for episode in self.course.episodes]
        deviations = np.zeros(len(totals))
        for episode, rounds, share in self.course.frames(frame):
            deviations[episode] += np.linalg.norm(
                self.burden[rounds].sum(axis=0) - share * totals[episode]
            )
        return float(deviations.max())


def score(course: Course, schedule: Schedule, model: Model, demand: Demand | None = None) -> Run:
    """Costs follow what stood, by time. `demand` is by default that of the course's rounds."""
    settings, count, times = model.settings, len(course.times), course.times.astype(float)
    allocation, burden = (
        np.zeros((count, len(settings.site))),
        np.zeros((count, len(model.entities))),
    )
    hitting, flows = 0.0, np.zeros(len(model.routes))
    rounds, decisions, seconds = (part.tolist() for part in schedule.stretches(times, course.end))
    for index, decision, stretch in zip(rounds, decisions, seconds, strict=True):
        choice, share = schedule.choices[decision], stretch / settings.round
        charge = charge_for(model, course.values[index], choice)
        allocation[index] += share * choice.action
        if choice.flows is not None:
            flows += share / count * choice.flows
        burden[index] += share * charge.burden
        hitting += share * charge.hitting
    prices = Values(model.columns, np.array([values.array for values in course.values])).of(PRICE)
    bills = (prices * (model.idle_energy + model.energy * allocation)).sum(axis=1)
    initial = [site.initial for site in settings.site]
    moves = np.diff(schedule.last_of_each_round(), axis=0, prepend=[initial])
    switching = settings.switching / 2 * float((moves**2).sum())
    fairness = sum(
        len(burden[episode]) * model.fairness(burden[episode].mean(axis=0))
        for episode in course.episodes
    )
    service = service_of(schedule, demand or Demand.by_round(times, course.values, model), model)
    means = np.array([hitting, switching, fairness, bills.sum()]) / count
    return Run(course, schedule, allocation, burden, bills, flows, service, *means.tolist())
