"""The best hours for the queues' work, if it could be divided at will."""

import cvxpy as cp
import numpy as np

from fairobd.core.arrays import Matrix, Vector, vector
from fairobd.features.queues.settings import QueueSettings
from fairobd.program.program import Expression, Program


def divide_the_work(program: Program, least: Matrix, most: Matrix, worth: Vector) -> Expression:
    """Let the program choose the unit-seconds that have run by each round's end, for each queue.

    `worth` is what each queue's allowance charges for a unit-second that is left undone.
    """
    feature = QueueSettings.of(program.model)
    capacities = vector([queue.capacity for queue in feature.queues.values()])
    a_full_round = capacities * program.model.settings.round
    # The solver sees only how far the work is behind, which stays small however long the run is.
    behind = cp.Variable(most.shape, bounds=[0, np.maximum(most - least, 0) / a_full_round])
    none = np.zeros((1, len(capacities)))
    new = np.diff(most, axis=0, prepend=none) / a_full_round
    busy = new - cp.diff(cp.vstack([none, behind]), axis=0)
    program.require(busy >= 0, busy <= 1)
    program.draw(feature, busy @ (capacities[:, None] * feature.mw_per_unit), needs_orders=False)
    program.pay(behind[-1] @ (worth * a_full_round))
    return most - behind @ np.diag(a_full_round)
