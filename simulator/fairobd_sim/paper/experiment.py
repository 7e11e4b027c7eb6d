"""The paper's experiment: its three tables, from a workload trace."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fairobd.config.feeds import TariffFeed
from fairobd.errors import UserError
from fairobd.inputs.signals import WORKLOAD
from fairobd_sim.backtest.parallel import Figures, Task
from fairobd_sim.backtest.replay import Method
from fairobd_sim.paper.published import CONSTANTS, PEAK_WORKLOAD, ROWS, SITES, TABLES, WINDOW
from fairobd_sim.traces.reading import read_trace
from fairobd_sim.traces.synthetic import sample_config
from fairobd_sim.traces.trace import Trace

PARTS = ("hitting", "switching", "fairness", "total")


def paper_trace(path: Path) -> Trace:
    """The workload scaled to the paper's peak. Rates that the file lacks are the paper's means."""
    means = {f"price/{name}": site.price for name, site in SITES.items()}
    means |= {f"health/{name}": site.health for name, site in SITES.items()}
    settings = sample_config().settings
    trace = read_trace(
        path, settings, [TariffFeed(kind="constant", series=n, value=v) for n, v in means.items()]
    )
    values, column = trace.values.copy(), trace.series.index(WORKLOAD.name)
    peak = np.nanmax(values[:, column])
    if trace.span(settings.round) < WINDOW or peak == 0:
        raise UserError(f"The experiment needs {WINDOW} hours of workload, and {path} has less.")
    values[:, column] *= PEAK_WORKLOAD / peak
    return replace(trace, values=values)


def paper_tasks(stride: int) -> list[Task]:
    def task(weight: float, policy: str, rate: float) -> Task:
        chosen = [*CONSTANTS, f"cost.fairness={weight}", f"policy.learning_rate={rate}"]
        return Task(sample_config(chosen).settings, policy, Method(WINDOW, stride))

    return [task(weight, policy, rate) for weight in TABLES for _, policy, rate in ROWS]


def paper_tables(figures: Sequence[Figures]) -> list[dict[str, Any]]:
    """`figures` are those of `paper_tasks`, in order."""
    ours = iter(figures)
    return [
        {
            "fairness_weight": weight,
            "rows": [
                {
                    "label": label,
                    "ours": {key: value for key, value in next(ours).items() if key in PARTS},
                    "paper": dict(zip(PARTS, theirs, strict=True)),
                }
                for (label, _, _), theirs in zip(ROWS, published, strict=True)
            ],
        }
        for weight, published in TABLES.items()
    ]
