"""Reads the output of Slurm's `sacct`."""

import math
import re
from collections import Counter
from dataclasses import replace
from datetime import datetime, tzinfo

from fairobd.errors import UserError
from fairobd.features.queues.jobs import Job
from fairobd.sources.tables.sheet import Column
from fairobd_sim.jobs.log import Logged
from fairobd_sim.jobs.table import JobTable

COMMAND = (
    "sacct -a -X -D --array --parsable2 -S START -E END "
    "-o JobID,Submit,Eligible,Start,End,TimelimitRaw,AllocTRES"
)
_NO_TIME = "", "none", "unknown"
_NO_LIMIT = "", "unlimited", "partition_limit", "invalid"


def sacct_jobs(
    table: JobTable, resource: str, zone: tzinfo, left_out: Counter[str]
) -> list[Logged]:
    """A job that was requeued has a row for each attempt, and each is a job of its own."""
    for each in table.rows:
        if "\n" in "".join(each.cells):  # Slurm prints a job's name as it is, with any quotes.
            raise UserError(f"{table.file}, row {each.line}: a quote is not closed. Remove it.")
    names, resources = table.column("JobID"), _resources(table)
    limits = table.column("Timelimit" if table.has("Timelimit") else "TimelimitRaw", True)
    end_column = table.column("End")
    submits, eligibles, starts, ends = (
        _stamps(table, table.column(name, is_optional=name == "Eligible"))
        for name in ("Submit", "Eligible", "Start", "End")
    )
    if any(stamp and not stamp.tzinfo for stamp in submits):
        table.notes.append(f"times without a zone are read in the site's zone, {zone}")
    found, attempts, seen = [], Counter[str](), set()
    for row, name in enumerate(names.cells):
        submit, start, end = submits[row], starts[row], ends[row]
        if "." in name:
            left_out["steps of jobs"] += 1
        elif not (submit and start) or start == end:
            left_out["jobs that never ran"] += 1
        elif not end:
            left_out["jobs that had not ended"] += 1
        elif not (size := _amount(resources, row, resource)):
            left_out[f"jobs with no {resource}"] += 1
        elif (name, start) in seen:
            left_out["repeated rows"] += 1
        else:
            seen.add((name, start))
            attempts[name] += 1
            ready = _moment(eligibles[row] or submit, zone, _moment(submit, zone))
            began = _moment(start, zone, ready)
            if (length := _moment(end, zone, began) - began) < 0:
                raise end_column.error(row, "is before the job's start.")
            own_name = name if attempts[name] == 1 else f"{name}#{attempts[name]}"
            job = Job(own_name, min(ready, began), size, _time_limit(limits, row))
            found.append(Logged(job, length))
    return found


def _resources(table: JobTable) -> Column:
    if table.has("AllocTRES") or not table.has("ReqTRES"):
        return table.column("AllocTRES")
    table.notes.append(
        "sizes are the least that jobs asked for. Those that got whole nodes had more, so add "
        "AllocTRES to sacct's columns"
    )
    return table.column("ReqTRES")


def _stamps(table: JobTable, column: Column) -> list[datetime | None]:
    rows = [row for row, cell in enumerate(column.cells) if cell.lower() not in _NO_TIME]
    lines, cells = [column.lines[row] for row in rows], [column.cells[row] for row in rows]
    stamps = dict(zip(rows, table.stamps(replace(column, lines=lines, cells=cells)), strict=True))
    return list(map(stamps.get, range(len(column.cells))))


def _moment(stamp: datetime, zone: tzinfo, not_before: float = -math.inf) -> float:
    """In the hour that a clock repeats, it is the first that keeps the job's times in order."""
    stamp = stamp.replace(tzinfo=stamp.tzinfo or zone)
    first = stamp.timestamp()
    return first if first >= not_before else stamp.replace(fold=1).timestamp()


def _amount(column: Column, row: int, resource: str) -> float:
    """From a cell like `cpu=8,gres/gpu:a100=2,gres/gpu=2,mem=16G,node=1`."""
    cell, name = column.cells[row], "gres/gpu" if resource == "gpu" else resource
    if cell and "=" not in cell:
        raise column.error(row, "is not like cpu=8,mem=16G,node=1.")
    listed = dict(part.partition("=")[::2] for part in cell.split(","))
    by_type = [amount for key, amount in listed.items() if key.startswith(f"{name}:")]
    amounts = [listed[name]] if name in listed else by_type
    if not all(amount.isdecimal() for amount in amounts):
        raise column.error(row, f"has no whole number for {name}. Add --noconvert to sacct.")
    return sum(map(float, amounts))


def _time_limit(column: Column, row: int) -> float:
    """`TimelimitRaw` is in minutes, and `Timelimit` is like 1-12:00:00."""
    if (cell := column.cells[row]).lower() in _NO_LIMIT:
        return math.inf
    if cell.isdecimal():
        return 60 * float(cell) or math.inf
    if not (match := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)", cell)):
        raise column.error(row, "is not a time limit.")
    days, hours, minutes, seconds = map(float, match.groups("0"))
    return ((24 * days + hours) * 60 + minutes) * 60 + seconds or math.inf
