"""`fairobd history`."""

import csv
import heapq
import json
import math
import sys
from collections.abc import Iterator
from itertools import compress, groupby, islice
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from fairobd.cli.output import console, refuse_existing, replacing, table
from fairobd.config.file import Config
from fairobd.errors import counted, plain
from fairobd.inputs.curves import STEP, Curve, remembered_from
from fairobd.inputs.signals import CAPACITY, LIMIT, PASSED_OVER, Values, column_name
from fairobd.models.model import Model
from fairobd.store.reader import NoStore, StoreReader, reading
from fairobd.times import HOUR, format_time
from fairobd.views.override_words import value_in_words
from fairobd.views.policies import about_costs

_ROWS_PER_TABLE = 500
_Row = tuple[int, dict[str, float]]


def print_history(config: Config, last: int | None, as_json: bool) -> None:
    headers = ["time", "#", "workload", "running cost", "moving load", "fairness", "notes"]
    of_load = ("workload", "moving load") if config.is_loadless else ()
    shown = [header not in of_load for header in headers]
    try:
        with reading(config) as reader:
            payloads = reader.payloads(_before_the_last(reader, last))
            while page := list(islice(payloads, _ROWS_PER_TABLE)):
                if as_json:
                    print(b"\n".join(page).decode())
                else:
                    whole_rows = (_history_row(json.loads(each), config.model) for each in page)
                    rows = ([*compress(row, shown)] for row in whole_rows)
                    console().print(table([*compress(headers, shown)], rows))
    except NoStore as empty:
        print(empty, file=sys.stderr)
        return
    if not as_json:
        console().print(f"\n{about_costs(config.model)} `fairobd report` gives the bill.")


def write_trace(config: Config, last: int | None, path: Path) -> None:
    """Write the values that each round was decided on or charged with, stand-ins included.

    Fees are left out, since a replay adds them. A curve has rows of its own, which begin before the
    first round, since the rounds depend on its past.
    """
    refuse_existing(path)
    with (
        reading(config) as reader,
        replacing(path) as draft,
        draft.open("w", encoding="utf-8", newline="") as file,
    ):
        after = _before_the_last(reader, last)
        # A first pass finds the columns, which include those of sites that have since gone.
        columns, first, end = config.model.columns, 0, 0
        names = dict.fromkeys([*columns.series, *columns.curves])
        for time, row in _rounds(reader, after):
            names |= dict.fromkeys(row)
            first, end = first or time, time + config.round
        curves = [_curve(reader, name, remembered_from(first), end) for name in columns.curves]
        rows = heapq.merge(_rounds(reader, after), *curves, key=itemgetter(0))
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["time", *map(column_name, names)])
        for time, parts in groupby(rows, itemgetter(0)):
            row = {name: value for _, part in parts for name, value in part.items()}
            writer.writerow([format_time(time), *map(row.get, names)])
    print(f"Wrote {path}.", file=sys.stderr)


def _curve(reader: StoreReader, name: str, start: int, end: int) -> Iterator[_Row]:
    """A row for each change, and for each hour, since a trace's value holds no longer."""
    curve, last = Curve(reader.curves(start, end, name).get(name)), math.nan
    if curve.days:
        values = curve.means(start, math.ceil(end / STEP) * STEP, STEP).tolist()
        for time, value in zip(range(start, end, STEP), values, strict=True):
            if not math.isnan(value) and (value != last or time % HOUR == 0):
                yield time, {name: value}
            last = value


def _rounds(reader: StoreReader, after: int) -> Iterator[_Row]:
    """Each round's values by series. A revision has the rates of its round."""
    was_lowered = False
    decisions = (record.decision for record in reader.records(after))
    for index, (time, group) in enumerate(groupby(decisions, lambda decision: decision.time)):
        first, *later = group
        revisions = [first, *(each for each in later if each.at < time + each.settings.round)]
        inputs, model = first.inputs, first.model
        for run in inputs.passed_over if index else ():
            row = _by_series(run.values, model, run.time) | {PASSED_OVER: 1}
            yield from ((run.time + n * model.settings.round, row) for n in range(run.rounds))
        row = _by_series(inputs.values, model, time)
        is_lowered = any(each.inputs.values.capacity is not None for each in revisions)
        if is_lowered or was_lowered:  # A trace's capacity holds until the next one.
            live = [model.limits.capacity_in(each.inputs.values) for each in revisions]
            row |= zip(CAPACITY.series(model.settings), np.min(live, axis=0).tolist(), strict=True)
        was_lowered = is_lowered
        for each in revisions:
            for site, megawatts in each.inputs.timetable.megawatts.items():
                name = f"{LIMIT.name}/{site}"
                row[name] = min(megawatts, row.get(name, megawatts))
        yield time, row


def _by_series(values: Values, model: Model, start: int) -> dict[str, float]:
    without_fees = values.array - model.fees.of_round(start)
    return dict(zip(values.columns.series, without_fees.tolist(), strict=True))


def _before_the_last(reader: StoreReader, count: int | None) -> int:
    latest = reader.record_at(None) if count else None
    return max(0, latest.decision.sequence - count) if latest and count else 0


def _history_row(decision: dict[str, Any], model: Model) -> list[str | float]:
    cause = decision.get("cause", "override")
    notes = [f"revision {decision['revision']} ({cause})"] if decision["revision"] else []
    for each in decision["overrides"]:
        value = "" if each["value"] is None else f" at {value_in_words(each)}"
        notes.append(f"{each['action']} {each['site']}{value} ({each['reason'] or each['id']})")
    origins = decision.get("origins", {}).items()
    notes += [
        f"{name} lacks {plain(part['unserved'])}" for name, part in origins if part["unserved"]
    ]
    sites = decision["sites"].items()
    notes += [
        f"{name} can carry {plain(site['capacity'])}" for name, site in sites if "capacity" in site
    ]
    notes += [f"{n} limited to {plain(x['limit']['mw'])} MW" for n, x in sites if "limit" in x]
    if settled := decision.get("settled"):
        notes.append(f"{model.wording.late_facts} changed {counted(settled['rounds'], 'round')}")
    notes += [f"{key} {plain(decision[key])}" for key in ("unserved", "surplus") if decision[key]]
    if degraded := decision["degraded"]:
        notes.append(f"stand-in for {', '.join(degraded[:3])}{'…' if degraded[3:] else ''}")
    numbers = decision["workload"], *decision["cost"].values()
    return [decision["time"], str(decision["sequence"]), *numbers, "; ".join(notes)]
