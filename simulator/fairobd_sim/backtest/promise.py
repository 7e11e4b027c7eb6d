"""Judges a run by the promise, at the trace's true rates and on the real plant."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import vector
from fairobd.features.promise.history import DebtHistory
from fairobd.features.promise.settings import PromiseSettings, has_promise
from fairobd.features.queues import Queues
from fairobd.models.model import Model
from fairobd_sim.backtest.scoring import Run, burden_under


def debts_in(run: Run) -> DebtHistory | None:
    model = run.table.model
    if not has_promise(model):
        return None
    baselines = np.array([each[PromiseSettings.key].baseline for each in run.schedule.states])
    if (queues := Queues.of(model)).is_on:  # The baseline's real jobs replace the expected ones.
        decided = zip(run.schedule.states, run.schedule.since, strict=True)
        expected = [queues.extra_power(x[Queues.key], vector([at])).baseline for x, at in decided]
        baselines -= model.as_load(np.vstack(expected))
    return DebtHistory.of(run.burden, burden_under(baselines, run), model)


class PromiseFigures(NamedTuple):
    broken_rounds: int
    highest_debt_days: float
    highest_debt_of: str

    @classmethod
    def of(cls, histories: Sequence[DebtHistory], model: Model) -> "PromiseFigures":
        """Combine the figures of all windows."""
        highest = np.max([each.days.max(axis=0) for each in histories], axis=0)
        broken_rounds = sum(each.broken_rounds for each in histories)
        return cls(broken_rounds, float(highest.max()), model.entities[int(highest.argmax())])


def promise_figures(runs: Sequence[Run]) -> PromiseFigures | None:
    histories = list(filter(None, map(debts_in, runs)))
    return PromiseFigures.of(histories, runs[0].table.model) if histories else None
