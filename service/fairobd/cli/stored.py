"""What the operator's commands print from the store."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from fairobd.adapters.store import schema
from fairobd.adapters.store.database import Database, StoreUnavailable
from fairobd.adapters.store.reader import StoreReader
from fairobd.cli.output import console, table
from fairobd.config.file import Config
from fairobd.errors import UserError

_ROWS_PER_TABLE = 500


@contextmanager
def reading(config: Config) -> Iterator[StoreReader | None]:
    """None where no daemon has made the store yet."""
    database = Database(config, writable=False)
    try:
        revision = database.revision()
        if revision not in (None, schema.REVISIONS[-1]):
            raise UserError(f"{database.name} is older than this version. Start the daemon once.")
        if revision is None:
            print(f"Nothing is stored in {database.name} yet.", file=sys.stderr)
        yield StoreReader(database) if revision else None
    except StoreUnavailable as error:
        raise UserError(f"Cannot read the store {error}. Check [store] url.") from None
    finally:
        database.engine.dispose()


def print_history(reader: StoreReader | None, last: int | None, as_json: bool) -> None:
    latest = reader.record_at(None) if reader else None
    if not (reader and latest):
        return
    payloads = reader.payloads(after=latest.decision.sequence - last if last else 0)
    if as_json:
        for payload in payloads:
            print(payload.decode())
        return
    headers = ["time", "#", "workload", "hitting", "switching", "fairness", "notes"]
    while page := list(islice(payloads, _ROWS_PER_TABLE)):
        console().print(table(headers, (_history_row(json.loads(payload)) for payload in page)))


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
