"""Reads the Standard Workload Format of the Parallel Workloads Archive."""

import math
import re
from collections import Counter
from collections.abc import Iterator

from fairobd.errors import UserError
from fairobd.features.queues.jobs import Job
from fairobd_sim.jobs.log import Logged

_FIELDS = 18
_SUBMITTED, _LENGTH, _ALLOCATED, _REQUESTED, _TIME_LIMIT, _STATUS = 1, 3, 4, 7, 8, 10
_PARTS = 2, 3, 4  # The statuses of a job's parts.
_A_JOB = re.compile(rf"^[ \t]*\d+([ \t]+-?[\d.]+){{{_FIELDS - 1}}}[ \t]*$", re.MULTILINE)
_ORIGIN = re.compile(r"^\s*;\s*UnixStartTime\s*:\s*(\d+)", re.MULTILINE | re.IGNORECASE)


def is_swf(text: str) -> bool:
    return bool(_A_JOB.search(text[:100_000]) or _ORIGIN.search(text[:100_000]))


def swf_jobs(text: str, file: str, left_out: Counter[str]) -> list[Logged]:
    """The format writes -1 for what is not known."""
    if not (origin := _ORIGIN.search(text[:100_000])):
        raise UserError(
            f"{file} does not say when it begins. Add a first line like "
            "`; UnixStartTime: 1767571200`, with that moment in Unix seconds."
        )
    found = []
    for name, fields in _whole_jobs(text, file):
        size = fields[_ALLOCATED] if fields[_ALLOCATED] > 0 else fields[_REQUESTED]
        if fields[_LENGTH] <= 0:
            left_out["jobs that never ran"] += 1
        elif size <= 0 or fields[_SUBMITTED] < 0:
            left_out["jobs with no size or no time"] += 1
        else:
            limit = fields[_TIME_LIMIT] if fields[_TIME_LIMIT] > 0 else math.inf
            job = Job(name, float(origin[1]) + fields[_SUBMITTED], size, limit)
            found.append(Logged(job, fields[_LENGTH]))
    return found


def _whole_jobs(text: str, file: str) -> Iterator[tuple[str, list[float]]]:
    """A job that was preempted has a line for each part, and in some logs none for the whole."""
    whole, in_parts = set(), dict[str, list[float]]()
    for number, line in enumerate(text.split("\n"), 1):
        if not (cells := line.partition(";")[0].split()):
            continue
        name, fields = cells[0], _numbers(cells)
        if len(fields) != _FIELDS:
            raise UserError(f"{file}, row {number}: a job must have {_FIELDS} numbers.")
        if fields[_STATUS] not in _PARTS:
            whole.add(name)
            yield name, fields
        elif name in in_parts:
            in_parts[name][_LENGTH] += max(0, fields[_LENGTH])
        else:
            in_parts[name] = fields
    yield from (job for job in in_parts.items() if job[0] not in whole)


def _numbers(cells: list[str]) -> list[float]:
    try:
        return list(filter(math.isfinite, map(float, cells)))
    except ValueError:
        return []
