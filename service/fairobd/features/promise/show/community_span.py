"""The part of a span for which a community's harm is known."""

from collections import defaultdict
from collections.abc import Iterable

from fairobd.inputs.signals import HEALTH
from fairobd.ledger.bookkeeping import Covered
from fairobd.ledger.rows import Table
from fairobd.models.model import Model


def measured_time(name: str, tables: Iterable[Table]) -> Covered:
    """The time for which the settings had this community, and the fleet had health rates."""
    by_model: dict[Model, Covered] = defaultdict(Covered)
    with_rates: set[Model] = set()
    for table in (each for each in tables if name in each.model.entities):
        by_model[table.model].add(float(table.start[0]), float(table.end[-1]))
        if table.values.of(HEALTH).any():
            with_rates.add(table.model)
    measured = Covered()
    for span in (span for model in with_rates for span in by_model[model].spans):
        measured.add(*span)
    return measured
