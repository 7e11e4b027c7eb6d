"""The commands that work through the whole store."""

import csv
import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from fairobd.adapters.store import schema
from fairobd.adapters.store.backup import back_up
from fairobd.adapters.store.database import Database, StoreUnavailable
from fairobd.adapters.store.reader import StoreReader
from fairobd.cli.output import console, printable, replacing, table
from fairobd.config.file import Config
from fairobd.control.verification import Verifier
from fairobd.errors import UserError
from fairobd.models.choice import column_name
from fairobd.times import format_time

_ROWS_PER_TABLE = 500
_MOST_DIFFERENCES_SHOWN = 20


class NoStore(UserError):
    """No daemon has made the store yet."""


@contextmanager
def reading(config: Config) -> Iterator[StoreReader]:
    database = Database(config, writable=False)
    try:
        revision = database.revision()
        if revision is None:
            raise NoStore(f"Nothing is stored in {database.name} yet. `fairobd serve` creates it.")
        if revision != schema.REVISIONS[-1]:
            raise UserError(f"{database.name} is older than this version. Start the daemon once.")
        yield StoreReader(database)
    except StoreUnavailable as error:
        raise UserError(f"Cannot use the store {error}. Check [store] url.") from None
    finally:
        database.engine.dispose()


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
    _refuse_existing(path)
    series = config.series
    with (
        reading(config) as reader,
        replacing(path) as draft,
        draft.open("w", encoding="utf-8", newline="") as file,
    ):
        writer, written = csv.writer(file, lineterminator="\n"), None
        writer.writerow(["time", *map(column_name, series)])
        for decision, _, _ in reader.records(_before_the_last(reader, last)):
            if decision.time != written:  # A revision has the inputs of its round.
                names = decision.settings.series
                values = dict(zip(names, decision.inputs.values.tolist(), strict=True))
                writer.writerow([format_time(written := decision.time), *map(values.get, series)])
    print(f"Wrote {path}.", file=sys.stderr)


def verify(config: Config) -> bool:
    verifier, count, differing = Verifier(), 0, 0
    with reading(config) as reader:
        reader.database.revision(thorough=True)
        for decision, payload, _ in reader.records():
            count += 1
            if found := verifier.differences(decision, payload):
                differing += 1
                if differing <= _MOST_DIFFERENCES_SHOWN:
                    place = f"Decision {decision.sequence}, for {format_time(decision.time)}"
                    print(printable(f"{place}: {'; '.join(found[:3])}"))
    print(f"{count} decisions were made again, and {differing or 'none'} differ.")
    return not differing


def backup(config: Config, path: Path) -> None:
    _refuse_existing(path)
    with reading(config) as reader, replacing(path) as draft:
        back_up(reader.database, config, draft)
    print(f"Wrote {path}. To restore it, stop the daemon and point [store] url at a copy.")


def _refuse_existing(path: Path) -> None:
    if path.is_file() or path.is_dir():
        raise UserError(f"{path} exists already. Name a new file.")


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
    costs = decision["cost"].values()
    return [
        decision["time"],
        str(decision["sequence"]),
        decision["workload"],
        *costs,
        "; ".join(notes),
    ]
