"""Sums over a span's rows. Sites and communities go by name, since they can come and go."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np

from fairobd.core.arrays import Mask, Matrix, Vector
from fairobd.inputs.signals import PRICE
from fairobd.ledger.account.accrual import Accrual
from fairobd.ledger.account.comparison import Comparison
from fairobd.ledger.account.following import Following
from fairobd.ledger.bookkeeping import BillLines
from fairobd.ledger.evidence.coverage import WELL_COVERED, Coverage, add_by_name, is_cut
from fairobd.ledger.pricing import Priced, as_decided, modelled, price, real
from fairobd.ledger.rows import Table
from fairobd.models.model import Model
from fairobd.times import Span

_NEXT_TO_NOTHING = 0.05  # As a share of the load that the baseline gives a site.
_NOTABLE_LOAD = 0.02  # As a share of a round's decided load.


def _sums() -> dict[str, float]:
    return defaultdict(float)


@dataclass
class Outcome:
    bill: float = 0.0
    energy: float = 0.0  # In MWh.
    burden: dict[str, float] = field(default_factory=_sums)
    by_site: dict[str, float] = field(default_factory=_sums)  # The bill.
    parts: Mapping[str, float] = field(default_factory=dict)  # Of the bill, by the feature's key.

    def with_lines(self, lines: BillLines, side: int) -> "Outcome":
        """`side` is an index into each line's `amounts`."""
        parts = {key: math.fsum(x.amounts[side] for x in listed) for key, listed in lines.items()}
        by_site = dict(self.by_site)
        for line in (line for listed in lines.values() for line in listed):
            by_site[line.site] += line.amounts[side]
        return replace(self, bill=self.bill + sum(parts.values()), by_site=by_site, parts=parts)

    def as_json(self) -> dict[str, Any]:
        return {"bill": self.bill, **self.parts, "burden": self.burden}

    def add(self, priced: Priced, model: Model, sites: Mask) -> None:
        self.bill += float(priced.bill.sum())
        self.energy += float(priced.energy.sum())
        add_by_name(
            self.by_site, list(compress(model.settings.sites, sites)), priced.bill[:, sites]
        )
        add_by_name(self.burden, model.entities, priced.burden)


@dataclass
class Hours:
    total: float = 0.0
    overrides: float = 0.0
    stand_ins: float = 0.0  # Under a decision that lacked an input, even if it has come since.
    downtime: float = 0.0
    unmeasured_downtime: float = 0.0
    unknown_prices: float = 0.0  # A price at some site is still a stand-in.
    unknown_rates: float = 0.0  # A health rate at some site is still a stand-in.
    thin_rates: float = 0.0  # A rate's readings cover only a part of a round that is over.


@dataclass
class Totals:
    running_since: float  # Rounds from here on are not over, so their readings are yet to come.
    cut_since: float  # The start of the earliest reading that goes on after the span.
    site: str | None = None  # If set, other sites add no money, energy or burden.
    start: float = math.inf
    end: float = -math.inf
    rounds: int = 0
    currencies: set[str] = field(default_factory=set)
    ours: Outcome = field(default_factory=Outcome)
    baseline: Outcome = field(default_factory=Outcome)
    saving_on_energy: Accrual = field(default_factory=Accrual, compare=False)
    hours: Hours = field(default_factory=Hours)
    of_past_rounds: Coverage = field(default_factory=Coverage)
    of_running_rounds: Coverage = field(default_factory=Coverage)
    following: Following = field(default_factory=Following)
    doubted_hours: dict[str, float] = field(default_factory=_sums)  # By site.
    # The real fleet's energy, in MWh.
    energy: float = 0.0
    metered_energy: float = 0.0
    # In units times hours: what was decided, and the load that explains the real fleet's energy.
    decided_load: float = 0.0
    implied_load: float = 0.0
    # For a shadow, by site: load that the shadow or the real fleet ran there while the other had
    # the site closed.
    load_where_closed: dict[str, float] = field(default_factory=_sums)
    # In money.
    meters_added: float = 0.0  # What the meters add to the real fleet's bill, beyond the model.
    # The size of the saving or loss in rounds with such a closed site.
    saving_where_closed: float = 0.0
    bill_on_stand_ins: float = 0.0
    bill_on_cut_readings: float = 0.0  # The bill for readings that extend beyond the span.
    # How the bill would change if the energy of long readings followed the decisions.
    spreading_error: float = 0.0

    @property
    def span(self) -> Span:
        return Span(float(self.start), float(self.end))

    @property
    def coverage(self) -> Coverage:
        return self.of_past_rounds if self.of_past_rounds.hours else self.of_running_rounds

    def add(self, table: Table, compared: Comparison) -> None:
        model = table.model
        compared = compared._replace(
            ours=self._own(compared.ours, model), baseline=self._own(compared.baseline, model)
        )
        self.start, self.end = min(self.start, table.start[0]), max(self.end, table.end[-1])
        self.rounds += table.rounds
        self.currencies.add(model.settings.fleet.currency)
        self.ours.add(compared.ours, model, self._counted(model))
        self.baseline.add(compared.baseline, model, self._counted(model))
        saving = (compared.baseline.bill - compared.ours.bill).sum(axis=1)
        self.saving_on_energy.add(table.start, table.end, saving)
        self.bill_on_stand_ins += float(compared.ours.bill[compared.prices_known == 0].sum())
        self.following = self.following.plus(Following.of(table))
        self._add_hours(table, compared)
        self._add_coverage(table)
        self._add_energy(table)
        if table.is_shadow:
            self._add_closures(table, saving)

    def _counted(self, model: Model) -> Mask:
        return np.array([self.site in (None, name) for name in model.settings.sites])

    def _own(self, priced: Priced, model: Model) -> Priced:
        if self.site is None or len(model.energy) == 1:
            return priced
        energy, bill, damage = (each * self._counted(model) for each in priced[:3])
        return Priced(energy, bill, damage, model.spread(damage.T).T)

    def _add_hours(self, table: Table, compared: Comparison) -> None:
        sums, hours = self.hours, table.hours
        facts = table.facts
        # Load readings say nothing of the power beside the load.
        is_extra_known = (table.fleet_extra == 0) | (facts.meter_share >= WELL_COVERED)
        is_load_known = facts.load_share >= WELL_COVERED
        if table.model.has_reported_power:  # Reports cover downtime too.
            is_extra_known[:] = True
            is_load_known |= table.model.limits.capacity == 0
        is_measured = (is_load_known & is_extra_known).all(axis=1)
        known = np.array([compared.prices_known, compared.rates_known])
        is_thin = ((known > 0) & (known < WELL_COVERED)).any(axis=0)
        sums.total += float(hours.sum())
        sums.overrides += float(hours @ table.override_share)
        sums.stand_ins += float(hours @ table.stand_in_share)
        sums.downtime += float(hours @ table.is_downtime)
        sums.unmeasured_downtime += float(hours @ (table.is_downtime & ~is_measured))
        sums.unknown_prices += float(hours @ (compared.prices_known == 0))
        sums.unknown_rates += float(hours @ (compared.rates_known == 0))
        sums.thin_rates += float(hours @ (is_thin & (table.start < self.running_since)))

    def _add_coverage(self, table: Table) -> None:
        past = table.between(-math.inf, self.running_since)
        running = table.between(self.running_since, math.inf)
        if len(past.start):
            self.of_past_rounds.add(past, is_cut(past, self.start, self.cut_since))
        if len(running.start):
            self.of_running_rounds.add(running, is_cut(running, self.start, self.cut_since))
        doubted = table.hours[:, None] * table.facts.doubted_share
        add_by_name(self.doubted_hours, table.model.settings.sites, doubted)

    def _add_energy(self, table: Table) -> None:
        facts, hours = table.facts, table.hours[:, None]
        fleet, by_the_model = (
            self._own(price(table, draw), table.model)
            for draw in (real(table), modelled(table, facts.load, table.fleet_extra))
        )
        self.energy += float(fleet.energy.sum())
        metered = hours * facts.meter_share * facts.power * self._counted(table.model)
        self.metered_energy += float(metered.sum())
        self.meters_added += float((fleet.bill - by_the_model.bill).sum())
        self.bill_on_cut_readings += float(
            fleet.bill[is_cut(table, self.start, self.cut_since)].sum()
        )
        self.decided_load += float((hours * facts.decided).sum())
        self.implied_load += float((hours * _implied_load(table)).sum())

        by_meter = facts.meter_spread_since > 0
        by_load = (facts.load_spread_since > 0) & ~by_meter
        self.spreading_error += _hidden_by_spreading(table, fleet.energy, by_meter)
        self.spreading_error += _hidden_by_spreading(table, by_the_model.energy, by_load)

    def _add_closures(self, table: Table, saving: Vector) -> None:
        load = _load_where_closed(table)
        is_notable = load.sum(axis=1) > _NOTABLE_LOAD * table.facts.decided.sum(axis=1)
        unit_hours = (table.hours[:, None] * load)[is_notable]
        add_by_name(self.load_where_closed, table.model.settings.sites, unit_hours)
        self.saving_where_closed += float(np.abs(saving[is_notable]).sum())


def _implied_load(table: Table) -> Matrix:
    """The load that explains the real fleet's power."""
    model = table.model
    return np.where(model.takes_load, model.load_at(real(table).power, table.fleet_extra), 0)


def _load_where_closed(table: Table) -> Matrix:
    """The load on which a shadow and the real fleet disagree because a site was closed.

    This is the shadow's load where the real site was idle, and the real load where the shadow had
    closed the site.
    """
    facts, real_load = table.facts, _implied_load(table)
    is_closed_in_shadow = facts.baseline == 0  # The baseline uses every site that is open.
    seems_really_closed = real_load < _NEXT_TO_NOTHING * facts.baseline
    return np.select([is_closed_in_shadow, seems_really_closed], [real_load.clip(0), facts.decided])


def _hidden_by_spreading(table: Table, energy: Matrix, is_spread: Mask) -> float:
    """How much more the evenly spread energy would cost if it followed the decided load."""
    if not is_spread.any():
        return 0.0
    even = energy * is_spread
    shape = price(table, as_decided(table)).energy * is_spread
    shaped = shape * even.sum(axis=0) / np.maximum(shape.sum(axis=0), 1e-300)
    change = np.where(shape.any(axis=0), shaped - even, 0)
    return float((table.values.of(PRICE) * change).sum())
