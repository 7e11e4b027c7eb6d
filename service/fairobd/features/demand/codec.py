"""How peaks and ceilings are stored. These keys never change, even if the code's own names do."""

import math
from typing import Any

import numpy as np

from fairobd.core.arrays import Matrix, vector
from fairobd.features.demand.levels import Ceilings, PeakLevels


def write_peaks(peaks: PeakLevels) -> dict[str, Any]:
    ceilings = peaks.ceilings
    optional = {
        "rates": peaks.rates,
        "baseline_peaks": peaks.baseline_peaks,
        "tier_prices": ceilings.prices,
        "earlier_tier_prices": ceilings.earlier_prices,
    }
    return {
        "reached": peaks.reached,
        "floor": peaks.floor,
        "margin": peaks.margin,
        "ceilings": _with_nulls(ceilings.loads),
        "ceilings_since": ceilings.month_starts,
        "earlier_ceilings": _with_nulls(ceilings.earlier_loads),
        "ceilings_until": ceilings.until,
        "ceilings_failure": ceilings.failure,
        "history_start": ceilings.history_start,
        **{key: _with_nulls(array) for key, array in optional.items() if array is not None},
    }


def _with_nulls(array: Matrix) -> Any:
    """JSON has neither NaN nor infinity. `vector` turns a null into NaN."""
    return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()


def read_peaks(stored: dict[str, Any]) -> PeakLevels:
    def optional(key: str, for_null: float = math.nan) -> Matrix | None:
        array = vector(stored.get(key, ()))
        return np.where(np.isnan(array), for_null, array) if key in stored else None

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
            history_start=stored.get("history_start"),
            prices=optional("tier_prices"),
            earlier_prices=optional("earlier_tier_prices"),
        ),
        rates=optional("rates"),
        baseline_peaks=optional("baseline_peaks", for_null=math.inf),
    )
