"""Works out the debts after each row, and why a row breaks the promise."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Mask, Matrix, Vector
from fairobd.features.promise.books.calibration import Calibration
from fairobd.features.promise.debts import BreachCause, Debts
from fairobd.features.promise.settings import has_promise
from fairobd.ledger.evidence.meters import draws
from fairobd.ledger.pricing import Draw, as_decided, modelled, price, real
from fairobd.ledger.rows import Row, Table, by_model, table_of
from fairobd.models.model import Model
from fairobd.times import Span

BREACHES = "breaches"  # A phase's note on whom its decision had to fail, and why.
_MOST_PIECES = 1000


class DebtLine(NamedTuple):
    """The debts at the end of one row."""

    model: Model
    start: int
    end: int
    debts: Debts
    breaches: Mapping[str, BreachCause]  # By community.

    @property
    def limits(self) -> Vector:
        return self.debts.limits(self.model)

    def above_limit(self) -> set[str]:
        """The communities whose debt is above its limit."""
        above = self.debts.overshoot(Debts.none(self.model), self.model)
        return {self.model.entities[at] for at in np.flatnonzero(above).tolist()}


class _Burdens(NamedTuple):
    """Each field has a line for each row, and a column for each community."""

    real: Matrix
    baseline: Matrix
    undecided: Matrix  # The part of `real` that comes from load that went elsewhere than decided.


def lines_for(
    rows: Sequence[Row], previous: DebtLine | None, calibration: Calibration
) -> Iterator[DebtLine]:
    """A debt line for each row that has a promise. `previous` is the line of the row before."""
    for group in by_model(rows):
        model = group[0].model
        if not has_promise(model):
            previous = None
            continue
        debts = (
            previous.debts.carried_over(previous.model, model) if previous else Debts.none(model)
        )
        burdens = _burdens(table_of(group), calibration)
        for row, burden, baseline, undecided in zip(group, *burdens, strict=True):
            before, debts = debts, debts.after(burden, baseline, row.seconds, row.round_length)
            overshoot = debts.overshoot(before, model)
            breaches = {
                model.entities[at]: _cause(row, model.entities[at], overshoot[at], undecided[at])
                for at in np.flatnonzero(overshoot).tolist()
            }
            previous = DebtLine(model, row.start, row.end, debts, breaches)
            yield previous


def cut_up(
    line: DebtLine, row: Row, previous: DebtLine, calibration: Calibration, span: Span
) -> list[DebtLine]:
    """Split the line of a row of several rounds into shorter lines, also at the ends of `span`."""
    step = row.round_length * math.ceil(row.seconds / row.round_length / _MOST_PIECES)
    ends = (int(time) for time in span if row.start < time < row.end)
    cuts = sorted({*range(row.start, row.end, step), *ends, row.end})
    parts = [replace(row, start=start, end=end) for start, end in pairwise(cuts)]
    *pieces, last = lines_for(parts, previous, calibration)
    return [*pieces, line._replace(start=last.start)]


def _cause(row: Row, community: str, overshoot: float, undecided: float) -> BreachCause:
    if row.is_downtime:
        return "downtime"
    if undecided > overshoot / 2:
        return "fleet"
    foreseen: Mapping[str, BreachCause] = row.phases[-1].notes.get(BREACHES, {})
    # Such as jobs that run although the plan had no room for them, since their wait is used up.
    drew_more = row.facts.extra > np.maximum(row.facts.baseline_extra, row.assumed_extra)
    is_by_reports = row.model.has_reported_power and drew_more.any()
    return foreseen.get(community, "extra_power" if is_by_reports else "late_facts")


def _burdens(table: Table, calibration: Calibration) -> _Burdens:
    """The burdens in these rows.

    A stand-in counts like a known rate. Otherwise a feed that is down would suspend the promise.
    """
    facts = table.facts
    if table.is_shadow:  # A shadow's promise is about its own decisions, not the real fleet.
        decided = price(table, as_decided(table))
        split = price(table, modelled(table, facts.baseline, facts.baseline_extra))
        return _Burdens(decided.burden, split.burden, np.zeros_like(split.burden))

    fleet, baseline = draws(table, calibration.meters)
    if (is_contradicted := calibration.is_contradicted(table)).any():
        by_meters, baseline_by_meters = _by_the_meters(table)
        fleet = _where(is_contradicted, by_meters, fleet)
        baseline = _where(is_contradicted, baseline_by_meters, baseline)
    # Headroom is provisioned but not carried, so only the shares of the load are compared.
    obedient = _with_total_of(facts.decided, fleet.load)
    extra_power = calibration.meters.slopes(table) * (fleet.load - obedient)
    undecided = price(table, Draw(fleet.load - obedient, extra_power))
    return _Burdens(price(table, fleet).burden, price(table, baseline).burden, undecided.burden)


def _by_the_meters(table: Table) -> tuple[Draw, Draw]:
    """The fleet's and the baseline's draw, with unmeasured loads inferred from the meters."""
    model, facts, power = table.model, table.facts, real(table).power
    implied = np.maximum(model.load_at(power, table.fleet_extra), 0)
    load = np.where(facts.load_share > 0, facts.load, implied)
    baseline = _with_total_of(facts.baseline, load)
    extra = model.usable(facts.baseline_extra, baseline) - table.fleet_extra
    moved = model.power_per_unit * (baseline - load) + extra
    return Draw(load, power), Draw(baseline, power + moved)


def _with_total_of(load: Matrix, other: Matrix) -> Matrix:
    totals = load.sum(axis=1, keepdims=True)
    scaled: Matrix = load * other.sum(axis=1, keepdims=True) / np.where(totals > 0, totals, 1)
    return scaled


def _where(rows: Mask, chosen: Draw, otherwise: Draw) -> Draw:
    return Draw(*(np.where(rows[:, None], a, b) for a, b in zip(chosen, otherwise, strict=True)))
