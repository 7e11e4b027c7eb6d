"""The new peaks that an order would set, and their cost."""

from collections.abc import Iterator, Sequence

import numpy as np

from fairobd.core.arrays import Matrix, vector
from fairobd.features.demand.fleet import DemandCharges
from fairobd.features.demand.levels import levels_in
from fairobd.features.demand.tiers import KW_PER_MW
from fairobd.round.decision import Decision
from fairobd.views.figures import Listing, days_in_words, money

_LEAST_RISE = 1e-4  # In MW.


def new_peaks(with_it: Sequence[Decision], without: Sequence[Decision]) -> list[str | Listing]:
    currency, found = with_it[0].settings.fleet.currency, list(_rises(with_it, without))
    if not found:
        return ["It would set no new peak for a demand charge."]
    total = money(sum(cost for _, cost in found), currency)
    headers = ["site", "charge", "billing month", "peak anyway, kW", "new peak, kW", "cost"]
    return [
        f"It would set new peaks, which add {total} to the demand charges, with any tax.",
        "The peak anyway is the highest of the peak so far, the planned ceiling and the power "
        "without the order. A later month is taken to be like this one. A ratchet can raise later "
        "bills too, which is not counted.",
        Listing(headers, [[*cells, money(cost, currency)] for cells, cost in found], (1, 2)),
    ]


def _rises(
    with_it: Sequence[Decision], without: Sequence[Decision]
) -> Iterator[tuple[list[str], float]]:
    """For each charge and month whose peak rises: its cells in the table, and the cost."""
    charges, starts = DemandCharges.of(with_it[0].model), vector([x.time for x in with_it])
    counts = charges.counts_within(starts, charges.settings.round)
    ordered = _powers(with_it, charges)
    anyway = np.maximum(_powers(without, charges), [_paid_for(each, charges) for each in without])
    for index, charge in enumerate(charges.each):
        for month in charge.calendar.months_within(starts[0], starts[-1] + 1):
            rounds = counts[:, index] & (month.start <= starts) & (starts < month.end)
            old, new = (each[rounds, index].max(initial=0) for each in (anyway, ordered))
            if new > old + _LEAST_RISE:
                days = days_in_words(charge.calendar, month.start, month.end)
                peaks = (f"{KW_PER_MW * each:,.0f}" for each in (old, new))
                rise = charge.tiers.cost(new) - charge.tiers.cost(old)
                yield [charge.site, charge.in_words(), days, *peaks], charge.weight_in(month) * rise


def _powers(decisions: Sequence[Decision], charges: DemandCharges) -> Matrix:
    """By round and charge: what the site's meter is expected to read."""
    rows = []
    for each in decisions:
        levels = levels_in(each.inputs)
        assert levels
        rows.append(each.power[charges.sites] + levels.margin)
    return vector(rows)


def _paid_for(decision: Decision, charges: DemandCharges) -> Matrix:
    """By charge: the power that the month has reached, or is planned to."""
    levels = levels_in(decision.inputs)
    assert levels
    ceilings = charges.power_at(levels.ceilings.at(decision.time)) + levels.margin
    return vector(np.fmax(np.maximum(levels.reached, levels.floor), ceilings))
