"""What a job's wait is worth beyond the plan's horizon.

A long job meets many expensive hours, and its wait covers only a few of them. A plan that spent the
wait on small savings would leave none for a spike, or for the hours of a demand charge.
"""

from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Vector
from fairobd.features.queues.plan.terms import Terms
from fairobd.features.queues.plan.work import Work
from fairobd.features.queues.settings import Queue
from fairobd.times import DAY, HOUR

_MONTH = 30.4 * DAY
_AVOIDED_BY_HOLDING = 0.5  # A job is held only once, so it can avoid this share of the hours.
_TOP = 0.2  # This share of the range of rates is always worth avoiding.
_CAUTION = 2  # One job that runs out of wait sets a peak for the whole month.


class Scarcity(NamedTuple):
    """The first two are in money for a MWh."""

    floor: float  # Hours that cost less are taken to cost this, so that no job waits for them.
    delay: float  # For each hour by which the work is late, beside the queue's patience.
    # A factor on the cost of each peak. Else a plan would raise a peak to avoid the very `delay`
    # that is there to protect it.
    on_peaks: Vector

    @classmethod
    def of(cls, terms: Terms, work: Work, queue: Queue, site: int) -> "Scarcity":
        rates: Vector = np.append(terms.rates.total[:, site], terms.recent_rates[:, site])
        for_the_promise = _delay_near_a_debts_limit(terms, queue, site)
        if not work.pausable:
            return cls(
                _floor(rates, _AVOIDED_BY_HOLDING), for_the_promise, np.ones(len(terms.peaks.sites))
            )
        # The share of the time that a long job can spend paused. Time-of-use charges come first.
        share, worth = queue.wait / (queue.wait + work.long_job), 0.0
        week = terms.peaks_of_a_week
        is_counted = np.isfinite(week.free)
        is_avoidable = (week.sites == site) & is_counted.any(axis=0) & ~is_counted.all(axis=0)
        # A peak that is set already is not worth avoiding.
        is_avoidable &= week.free.min(axis=0) < terms.other_power[0, site] + 0.9 * terms.full[site]
        if is_avoidable.any():
            share_counted = float(is_counted[:, is_avoidable].any(axis=1).mean())
            worth = float(week.per_mw[is_avoidable].sum()) / (share_counted * _MONTH / HOUR)
            share = max(0.0, share - share_counted)
        delay = _CAUTION * worth * HOUR / (queue.wait + work.long_job)
        return cls(_floor(rates, share), delay + for_the_promise, 1.0 + _CAUTION * is_avoidable)


def _delay_near_a_debts_limit(terms: Terms, queue: Queue, site: int) -> float:
    """Jobs that are kept back must run in the end, and no cap can then stop their damage.

    So a delay costs about all that it could save, once it is too long to make up for.
    """
    rates = (terms.rates.price + terms.rates.grid)[:, site]
    hours, wait = terms.hours_to_make_up[site], max(queue.wait, 1) / HOUR
    most_saved = max(np.ptp(rates), np.abs(rates).mean())
    return float(most_saved * (1 / np.clip(hours, wait / 100, wait) - 1 / wait))


def _floor(rates: Vector, share_above: float) -> float:
    """It stays below the highest rate, which a tariff may charge for more hours than jobs avoid."""
    return float(min(np.quantile(rates, 1 - share_above), rates.max() - _TOP * np.ptp(rates)))
