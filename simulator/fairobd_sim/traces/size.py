"""Whether a trace's workload is of the fleet's size. If it is not, their units differ."""

import numpy as np

from fairobd.config.settings import Settings
from fairobd.models.choice import model_for
from fairobd_sim.traces.trace import Trace, held

_TOO_LARGE, _TOO_SMALL = 2, 0.01  # Times the fleet's capacity.


def size_mismatch(trace: Trace, settings: Settings) -> str | None:
    demand = held(trace.values[:, trace.columns_of(model_for(settings).columns.demand)])
    workload = np.nansum(demand[~np.isnan(demand).all(axis=1)], axis=1)
    if not workload.any():
        return None
    usual, peak, capacity = float(np.median(workload)), float(workload.max()), settings.capacity
    whole = model_for(settings).wording.whole
    if usual >= _TOO_LARGE * capacity:
        finding = (
            f"The workload is {_rounded(usual / capacity)} times the {whole}'s capacity: usually "
            f"{_rounded(usual)}, against {_rounded(capacity)}. Every site is full whatever the "
            "policy, so these results say nothing."
        )
    elif peak <= _TOO_SMALL * capacity:
        finding = (
            f"The {whole}'s capacity is {_rounded(capacity / peak)} times the highest workload: "
            f"{_rounded(capacity)}, against {_rounded(peak)}."
        )
    else:
        return None
    return (
        f"{finding} The likely cause is the unit, which must be the same for both. Either give "
        "each site's capacity in the workload's unit, such as requests a second, and set "
        "mw_per_unit under [fleet] to the IT power that one of those takes. Or import the "
        "workload again with --scale, which multiplies it into the unit of the capacities."
    )


def _rounded(number: float) -> str:
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"
