"""A decision's demand charges, as the payload and the explanation show them."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from fairobd.core.arrays import Indices, Vector
from fairobd.core.hinges import Hinges
from fairobd.features.demand.fleet import DemandCharges
from fairobd.features.demand.levels import levels_in
from fairobd.features.demand.tiers import KW_PER_MW
from fairobd.round.decision import Decision
from fairobd.times import format_time
from fairobd.views.feature_view import FREE, Remark
from fairobd.views.figures import money

_AT_THE_LEVEL = 1e-6  # As a share of the site's capacity.


def peaks_by_site(decision: Decision) -> dict[str, dict[str, Any]]:
    """The `power_kw` and `peaks` of each site that has demand charges."""
    model, levels, drift = decision.model, levels_in(decision.inputs), decision.after.drift
    if levels is None:
        return {}
    charges, extra = DemandCharges.of(model), decision.after.extra
    months = charges.months_at(decision.time)
    is_active = charges.rounds_until_counted(decision.time) == 0
    is_billed = [each.is_billed_in(month) for each, month in zip(charges.each, months, strict=True)]
    billed = np.where(is_billed, np.maximum(levels.reached, levels.floor), 0)
    free_loads = levels.free_loads(model, decision.inputs.values, decision.time, extra)
    ceilings = _kilowatts_at(free_loads, decision)
    peaks = defaultdict(list)
    for index, (charge, month) in enumerate(zip(charges.each, months, strict=True)):
        peaks[charge.site].append(
            {
                "charge": charge.number,
                "hours": charge.in_words(),
                "per_kw": charge.tiers.rate_at(billed[index]) / KW_PER_MW,
                "month": format_time(month.start),
                "active": bool(is_active[index]),
                "peak_kw": KW_PER_MW * float(levels.reached[index]),
                "billed_kw": KW_PER_MW * float(billed[index]),
                "amount": charge.share_paid(month, month.start, month.end)
                * charge.tiers.cost(billed[index]),
                "ceiling_kw": None if decision.policy == "proportional" else float(ceilings[index]),
            }
        )
    power = model.power(decision.allocation, extra.own + (drift.excess if drift else 0))
    site_index = decision.settings.site_index
    return {
        site: {"power_kw": KW_PER_MW * float(power[site_index[site]]), "peaks": listed}
        for site, listed in peaks.items()
    }


def _kilowatts_at(loads: Vector, decision: Decision) -> Vector:
    """What each charge's site is expected to draw at this load."""
    levels = levels_in(decision.inputs)
    assert levels
    power = DemandCharges.of(decision.model).power_at(loads) + levels.margin
    return KW_PER_MW * np.maximum(power, 0)


def passed_slopes(decision: Decision, hinges: Hinges) -> Vector:
    """What a unit at each site adds to its demand charges, where it is above a ceiling."""
    return hinges.slopes_below(decision.allocation - _AT_THE_LEVEL * decision.model.limits.capacity)


def remarks_on_ceilings(
    decision: Decision, hinges: Hinges, marginal: dict[str, Vector], limits: Sequence[str]
) -> dict[int, Remark]:
    totals = np.sum(list(marginal.values()), axis=0)
    is_cheaper = totals < totals[decision.allocation > 0].max(initial=-np.inf)
    remarks = {}
    for site, limit in enumerate(limits):
        # A ceiling is only a cost, so it is not the limit of a site that is held or idle by choice.
        may_hold = limit == FREE or (limit == "zero" and is_cheaper[site])
        is_held, sentence = _about_ceilings(decision, hinges, site, may_hold)
        if sentence:
            remarks[site] = Remark(sentence, "ceiling" if is_held else None)
    return remarks


def _about_ceilings(
    decision: Decision, hinges: Hinges, site: int, may_hold: bool
) -> tuple[bool, str]:
    """Whether a ceiling limits the site, and sentences on the ceilings that it is at or above."""
    own = np.flatnonzero(hinges.actions == site)
    above = decision.allocation[site] - hinges.levels[own]
    tolerance = _AT_THE_LEVEL * decision.settings.site[site].capacity
    holding, passed = own[may_hold & (np.abs(above) <= tolerance)], own[above > tolerance]
    charges, currency = DemandCharges.of(decision.model), decision.settings.fleet.currency
    kilowatts = _kilowatts_at(hinges.levels + charges.as_loads(decision.after.extra.own), decision)
    rounds_until = charges.rounds_until_counted(decision.time)

    sentences = []
    for index in passed.tolist():
        charge = charges.each[index]
        extra = decision.allocation[site] - hinges.levels[index]
        cost = money(extra * hinges.slopes[index], currency)
        sentences.append(
            f"It is above the ceiling of demand charge {charge.number} ({charge.in_words()}), "
            f"{kilowatts[index]:,.0f} kW. If that lasts, it adds {cost} to this month's bill."
        )
    if len(holding):
        named = " and ".join(
            f"{charges.each[i].number} ({charges.each[i].in_words()})" for i in holding
        )
        per_unit = float(hinges.slopes[holding].sum() + hinges.slopes[passed].sum())
        per_kw = per_unit / (KW_PER_MW * decision.model.power_per_unit[site])
        is_on_its_way = (rounds_until[holding] > 0).all()
        held = "Ramping down toward" if is_on_its_way else "Held by"
        sentences.append(
            f"{held} the ceiling of demand charge {named}, at {kilowatts[holding[0]]:,.0f} kW. "
            f"Passing it would add {money(per_kw, currency)} for each kW to this month's bill."
        )
        if _is_new(decision, holding):
            sentences.append(
                "With a ratchet and less than a week of history, it may not pass the baseline's "
                "peak so far."
            )
    return bool(len(holding)), " ".join(sentences)


def _is_new(decision: Decision, charges: Indices) -> bool:
    levels = levels_in(decision.inputs)
    peaks = levels.baseline_peaks if levels else None
    return peaks is not None and bool(np.isfinite(peaks[charges]).any())
