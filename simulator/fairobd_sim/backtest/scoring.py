"""Scores allocations by equation (1) of the paper. Every policy, online or not, is scored here."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fairobd.config.settings import Settings
from fairobd.core.problem import Constraints, Matrix
from fairobd.inputs.inbox import RoundInputs
from fairobd.inputs.signals import Values
from fairobd.models.model import Model


@dataclass(frozen=True)
class Course:
    """Every round of a run, as the controller saw it. That includes those it passed over."""

    times: NDArray[np.int64]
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
    allocation: Matrix  # A row for each decision.
    dual: Matrix | None
    burden: Matrix  # A row for each round.
    hitting: float
    switching: float
    fairness: float
    electricity: float
    unserved: float

    def deviation(self, frame: int) -> float:
        """The smallest δ with which every episode meets equation (2)."""
        totals = [self.burden[episode].sum(axis=0) for episode in self.course.episodes]
        deviations = np.zeros(len(totals))
        for episode, rounds, share in self.course.frames(frame):
            deviations[episode] += np.linalg.norm(
                self.burden[rounds].sum(axis=0) - share * totals[episode]
            )
        return float(deviations.max())


def score(course: Course, allocation: Matrix, dual: Matrix | None, model: Model) -> Run:
    settings, rounds = model.settings, len(course.times)
    burden = np.empty((rounds, len(model.entities)))
    hitting = electricity = unserved = 0.0
    for index, action in enumerate(allocation[course.in_force]):
        values = course.values[index]
        problem = model.problem(values, Constraints(action, action))
        burden[index] = problem.burden_of(action)
        hitting += problem.hitting(action)
        electricity += float(model.electricity(values) @ action)
        workload = values.workload
        shortfall = workload - float(action.sum())
        unserved += shortfall if shortfall > 1e-6 * workload else 0
    moves = np.diff(allocation, axis=0, prepend=[[site.initial for site in settings.site]])
    fairness = sum(
        len(burden[episode]) * model.fairness(burden[episode].mean(axis=0))
        for episode in course.episodes
    )
    switching = settings.cost.switching / 2 * float((moves**2).sum())
    means = np.array([hitting, switching, fairness, electricity, unserved]) / rounds
    return Run(course, allocation, dual, burden, *means.tolist())
