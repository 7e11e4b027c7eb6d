"""`fairobd history`."""

import csv
import json
import sys
from itertools import islice
from pathlib import Path
from typing import Any

from fairobd.cli.output import console, refuse_existing, replacing, table
from fairobd.config.file import Config
from fairobd.inputs.signals import column_name
from fairobd.store.reader import NoStore, StoreReader, reading
from fairobd.times import format_time

_ROWS_PER_TABLE = 500


def print_history(config: Config, last: int | None, as_json: bool) -> None:
    headers = ["time", "#", "workload", "hitting", "switching", "fairness", "notes"]
    try:
        with reading(config) as reader:
            payloads = reader.payloads(_before_the_last(reader, last))
            while page := list(islice(payloads, _ROWS_PER_TABLE)):
                if as_json:
                    print(b"\n".join(page).decode())
                else:
                    console().print(table(headers, (_history_row(json.loads(p)) for p in page)))
    except NoStore as empty:
        print(empty, file=sys.stderr)


def write_trace(config: Config, last: int | None, path: Path) -> None:
    """The values that each round was decided on, stand-ins included."""
    refuse_existing(path)
    series = config.model.columns.series
    with (
        reading(config) as reader,
        replacing(path) as draft,
        draft.open("w", encoding="utf-8", newline="") as file,
    ):
        writer, written = csv.writer(file, lineterminator="\n"), None
        writer.writerow(["time", *map(column_name, series)])
        for decision, _, _ in reader.records(_before_the_last(reader, last)):
            if decision.time != written:  # A revision has the inputs of its round.
                names = decision.model.columns.series
                values = dict(zip(names, decision.inputs.values.array.tolist(), strict=True))
                writer.writerow([format_time(written := decision.time), *map(values.get, series)])
    print(f"Wrote {path}.", file=sys.stderr)


def _before_the_last(reader: StoreReader, count: int | None) -> int:
    latest = reader.record_at(None) if count else None
    return max(0, latest.decision.sequence - count) if latest and count else 0


def _history_row(decision: dict[str, Any]) -> list[str | float]:
    notes = [f"revision {decision['revision']}"] if decision["revision"] else []
    notes += [
        f"{o['action']} {o['site']} ({o['reason'] or o['id']})" for o in decision["overrides"]
    ]
    notes += [f"{key} {decision[key]:g}" for key in ("unserved", "surplus") if decision[key]]
    if degraded := decision["degraded"]:
        notes.append(f"stand-in for {', '.join(degraded[:3])}{'…' if degraded[3:] else ''}")
    numbers = decision["workload"], *decision["cost"].values()
    return [decision["time"], str(decision["sequence"]), *numbers, "; ".join(notes)]
