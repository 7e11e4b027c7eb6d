"""Reads a job log in the project's own columns."""

import math
from dataclasses import replace
from datetime import UTC

from fairobd.errors import excerpt, some
from fairobd.features.queues.jobs import Job
from fairobd.sources.tables.numbers import is_blank, is_number
from fairobd.sources.tables.sheet import Column
from fairobd.times import parse_duration
from fairobd_sim.jobs.log import Logged
from fairobd_sim.jobs.table import JobTable
from fairobd_sim.traces.table import refuse_first

COLUMNS = "job", "submitted", "duration", "size", "limit", "wait", "pause"
_ANSWERS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def plain_jobs(table: JobTable) -> list[Logged]:
    name, submitted, duration, size = map(table.column, COLUMNS[:4])
    limit, wait, pause = (table.column(each, is_optional=True) for each in COLUMNS[4:])
    if others := table.others(COLUMNS):
        table.notes.append(f"columns left out: {some(map(excerpt, others), 10)}")
    stamps = table.stamps(submitted)
    if not all(stamp.tzinfo for stamp in stamps):
        table.notes.append("times without a zone are read as UTC")
    wait_in_seconds = replace(wait, cells=[x if x and is_number(x) else "" for x in wait.cells])
    lengths, sizes, limits, waits = table.numbers(duration, size, limit, wait_in_seconds)
    refuse_first(duration, ~(lengths >= 0), "is not a number of seconds, from 0 up.")
    refuse_first(size, ~(sizes > 0), "is not a number above 0.")
    refuse_first(limit, limits < 0, "is negative. Leave the cell empty if there is no limit.")
    if "" in name.cells:
        raise name.error(name.cells.index(""), "is empty. Give every job a name.")
    jobs = map(
        Job,
        name.cells,
        (stamp.replace(tzinfo=stamp.tzinfo or UTC).timestamp() for stamp in stamps),
        sizes.tolist(),
        (seconds if seconds > 0 else math.inf for seconds in limits.tolist()),
        (x if x >= 0 else _duration(wait, index) for index, x in enumerate(waits.tolist())),
        (_pause(pause, index) for index in range(len(stamps))),
    )
    return list(map(Logged, jobs, lengths.tolist()))


def _duration(column: Column, index: int) -> float | None:
    if is_blank(cell := column.cells[index]):
        return None
    try:
        return parse_duration(cell)
    except ValueError:
        raise column.error(index, "is neither seconds nor a duration like 6h.") from None


def _pause(column: Column, index: int) -> bool | None:
    if is_blank(cell := column.cells[index].lower()):
        return None
    if cell not in _ANSWERS:
        raise column.error(index, "is neither true nor false.")
    return _ANSWERS[cell]
