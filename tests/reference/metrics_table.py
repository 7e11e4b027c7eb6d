"""Writes the table in docs/metrics.md from what the sample fleets export. Run `make docs`."""

import re
from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory

from fairobd.sources.feeds.poller import source_for
from fairobd.store.ledger.reading import review_of
from fairobd.views.metrics import Metrics
from fairobd.views.vitals import Vitals
from tests.reference.samples import stored_fleet, stored_pool
from tests.support.fleets import ROOT

PAGE = ROOT / "docs/metrics.md"
TABLE = re.compile(r"^\| Metric \| Labels \| Meaning \|\n(?:\|.*\n)+", re.M)


def families_of(stored):
    """What a daemon would export from this store."""
    config, reader = stored.config, stored.writer.reader
    _, last = reader.memory()
    vitals = Vitals(
        config,
        now=lambda: stored.now,
        controller=stored.controller,
        last=last,
        review=review_of(reader, last),
        sources=[source_for(feed, config.model) for feed in config.sources],
    )
    return list(Metrics(vitals).registry.collect())


def name_of(family):
    name = family.name.removeprefix("fairobd_")
    return f"{name}_total" if family.type == "counter" else name


def as_code(names):
    return ", ".join(f"`{name}`" for name in names)


def table_of(families):
    """Metrics with the same labels and the same help text share a row."""
    shown = {name_of(family): family for family in families if family.samples}
    unseen = {name_of(family) for family in families} - shown.keys()
    assert not unseen, f"The labels of {unseen} are unknown. Give them a value in samples.py."
    rows = defaultdict(list)
    for name, family in sorted(shown.items()):
        labels = [label for label in family.samples[0].labels if label not in ("fleet", "le")]
        rows[as_code(labels), family.documentation].append(name)
    lines = [f"| {as_code(names)} | {labels} | {text} |" for (labels, text), names in rows.items()]
    return "\n".join(["| Metric | Labels | Meaning |", "|---|---|---|", *lines, ""])


def page_for(fleet, pool):
    table = table_of(families_of(fleet) + families_of(pool))
    before, after = TABLE.split(PAGE.read_text())
    return before + table + after


if __name__ == "__main__":
    with (
        TemporaryDirectory() as fleet_folder,
        TemporaryDirectory() as pool_folder,
        stored_fleet(Path(fleet_folder)) as fleet,
        stored_pool(Path(pool_folder)) as pool,
    ):
        PAGE.write_text(page_for(fleet, pool))
