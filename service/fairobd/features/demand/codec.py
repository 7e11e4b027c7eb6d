"""How peaks and ceilings are stored. These keys never change, even if the code's own names do."""

import math
from typing import Any

from fairobd.core.arrays import Vector, vector
from fairobd.features.demand.levels import Ceilings, PeakLevels


def write_peaks(peaks: PeakLevels) -> dict[str, Any]:
    ceilings = peaks.ceilings
    return {
        "reached": peaks.reached,
        "floor": peaks.floor,
        "margin": peaks.margin,
        "ceilings": _with_nulls(ceilings.loads),
        "ceilings_since": ceilings.month_starts,
        "earlier_ceilings": _with_nulls(ceilings.earlier_loads),
        "ceilings_until": ceilings.until,
        "ceilings_failure": ceilings.failure,
    }


def _with_nulls(loads: Vector) -> list[float | None]:
    """JSON has no NaN. `vector` turns a null back into one."""
    return [None if math.isnan(load) else load for load in loads.tolist()]


def read_peaks(stored: dict[str, Any]) -> PeakLevels:
    return PeakLevels(
        reached=vector(stored["reached"]),
        floor=vector(stored["floor"]),
        margin=vector(stored["margin"]),
        ceilings=Ceilings(
            loads=vector(stored["ceilings"]),
            month_starts=vector(stored["ceilings_since"]),
            earlier_loads=vector(stored["earlier_ceilings"]),
            until=stored["ceilings_until"],
            failure=stored["ceilings_failure"],
        ),
    )
