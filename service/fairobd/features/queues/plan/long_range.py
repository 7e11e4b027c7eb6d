"""The queues in a plan over weeks, so that the ceilings leave room for their usual work.

All that work is taken to be divisible, which makes a ceiling too low rather than too high. A
round's plan can still raise a peak, but nothing can lower one.
"""

import cvxpy as cp
import numpy as np

from fairobd.core.arrays import vector
from fairobd.features.queues.settings import QueueSettings
from fairobd.program.program import Program
from fairobd.times import HOUR


def spread_the_usual_work(feature: QueueSettings, program: Program) -> None:
    usual, queues = program.rounds.extras[feature.key].baseline, list(feature.queues.values())
    capacities = vector([queue.capacity for queue in queues])
    shares = np.column_stack([feature.share_of(usual, queue) for queue in queues]) / capacities
    waits = vector([queue.wait for queue in queues]) / (HOUR * program.hours[0])
    # In steps of a full queue. As much is left at the end as at the start.
    behind = cp.Variable((len(usual) + 1, len(queues)), nonneg=True)
    busy = shares - cp.diff(behind, axis=0)
    program.require(behind[1:] <= shares * waits, behind[-1] == behind[0])
    program.require(busy >= 0, busy <= 1)
    program.draw(feature, busy @ (capacities[:, None] * feature.mw_per_unit))
    patience = vector([queue.patience for queue in queues]) * feature.mw_per_unit.sum(axis=1)
    usual_price = float(np.abs(program.rounds.linear / feature.model.energy).mean())
    program.pay(cp.sum(behind @ (patience * capacities)) * usual_price * program.hours[0] ** 2)
