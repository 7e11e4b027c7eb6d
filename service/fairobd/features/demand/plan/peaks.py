"""The variables for the peaks."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from fairobd.core.arrays import Indices, Matrix, Vector
from fairobd.program.program import Expression, Program


class Counted(NamedTuple):
    """The intervals that can set the peaks. An entry is one round's share of one interval."""

    peak_of: Indices  # For each interval.
    intervals: Indices
    rounds: Indices
    shares: Vector


class PlannedPeaks:
    """Each is at least `least`, and at least the mean power of each of its intervals."""

    def __init__(self, program: Program, sites: Indices, counted: Counted, least: Vector) -> None:
        self._least, self._peak_of = least, counted.peak_of
        self.full, self.idle = program.unit_power[0, sites], program.model.idle_power[sites]
        # In MW. The variables themselves are near one.
        self.megawatts: Expression = cp.multiply(self.full, cp.Variable(len(sites))) + self.idle
        program.require(cp.multiply(1 / self.full, self.megawatts - least) >= 0)

        entry_sites = sites[counted.peak_of[counted.intervals]]
        places = counted.intervals, counted.rounds * program.load.shape[1] + entry_sites
        shape = len(counted.peak_of), program.load.size
        self._means: Any = sparse.csr_array((counted.shares, places), shape)
        if len(counted.peak_of):
            above = self._means @ cp.vec(program.power, order="C") - self.megawatts[counted.peak_of]
            program.require(cp.multiply(1 / self.full[counted.peak_of], above) <= 0)

    def with_power(self, power: Matrix) -> Vector:
        """The peaks that this power, by round and site, would set."""
        peaks = self._least.copy()
        np.maximum.at(peaks, self._peak_of, self._means @ power.ravel())
        return peaks
