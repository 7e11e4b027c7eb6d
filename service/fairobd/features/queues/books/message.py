"""The payload of in/jobs/<queue>. Gates write it, and the daemon reads it."""

import json
import math
from collections.abc import Iterator
from typing import Annotated, Any, NotRequired

from pydantic import Field, TypeAdapter, with_config
from typing_extensions import TypedDict

from fairobd.errors import Refused
from fairobd.features.queues.jobs import Job, Run
from fairobd.features.queues.report import JobReport
from fairobd.features.queues.settings import Resource
from fairobd.inputs.messages import STRICT, Time, trimmed, validated
from fairobd.times import format_time
from fairobd.units import LARGEST_VALUE

MOST_JOBS_IN_A_MESSAGE = 10_000
MOST_RUNS = 1000
# Well below the limits, so that no message keeps the daemon busy for long.
_BYTES_IN_A_MESSAGE = 200_000

_Seconds = Annotated[float, Field(ge=0, le=LARGEST_VALUE)]


@with_config(STRICT)
class _Record(TypedDict):
    job: Annotated[str, Field(min_length=1, max_length=320, pattern=r"^\P{Cc}*$")] | int
    submitted: Time
    size: Annotated[float, Field(gt=0, le=LARGEST_VALUE)]
    limit: NotRequired[_Seconds | None]
    wait: NotRequired[_Seconds | None]
    pause: NotRequired[bool | None]
    runs: NotRequired[Annotated[list[tuple[Time, Time | None]], Field(max_length=MOST_RUNS)] | None]
    ended: NotRequired[Time | None]
    kept: NotRequired[bool | None]
    queued: NotRequired[_Seconds | None]


@with_config(STRICT)
class _Message(TypedDict):
    at: Time
    jobs: Annotated[list[_Record], Field(max_length=MOST_JOBS_IN_A_MESSAGE, fail_fast=True)]
    complete_since: NotRequired[Time | None]
    resource: NotRequired[Resource | None]


_MESSAGE = TypeAdapter(_Message)


def encode(report: JobReport, resource: Resource | None = None) -> Iterator[bytes]:
    """One payload, or several for a long report. Only the last says that the report is complete."""

    def payload(records: list[str], complete_since: float | None = None) -> bytes:
        fields = {"at": report.at, "resource": resource, "complete_since": complete_since}
        head = json.dumps({key: value for key, value in fields.items() if value is not None})
        return f'{head[:-1]}, "jobs": [{",".join(records)}]}}'.encode()

    records, size = list[str](), 0
    for job in report.jobs:
        record = json.dumps(record_of(job), separators=(",", ":"))
        if records and size + len(record) > _BYTES_IN_A_MESSAGE:
            yield payload(records)
            records, size = [], 0
        records.append(record)
        size += len(record)
    yield payload(records, complete_since=report.complete_since)


def parse(
    queue: str, payload: bytes, latest: float = math.inf, resource: Resource = "cpu"
) -> JobReport:
    """This checks the form. The ledger then refuses each impossible job by itself."""
    message = validated(_MESSAGE, trimmed(payload))
    at, complete_since = message["at"], message.get("complete_since")
    if (reported := message.get("resource") or resource) != resource:
        raise Refused(
            f'resource: the gate counts "{reported}", and the daemon\'s queue "{resource}"; give '
            "both the same [[queue]], and restart the gate"
        )
    if at > latest:
        raise Refused(f"at: {format_time(at)} is in the future; check the sender's clock")
    if complete_since is not None and complete_since > at:
        raise Refused("complete_since: it is later than the report itself")
    return JobReport(queue, at, [job_of(record) for record in message["jobs"]], complete_since)


def record_of(job: Job) -> dict[str, Any]:
    record = {
        "job": job.name,
        "submitted": job.submitted,
        "size": job.size,
        "limit": None if job.time_limit == math.inf else job.time_limit,
        "wait": job.wait,
        "pause": job.pause,
        "runs": [(start, None if end == math.inf else end) for start, end in job.runs] or None,
        "ended": job.ended,
        "kept": job.is_kept or None,
        "queued": job.queued or None,
    }
    return {key: value for key, value in record.items() if value is not None}


def job_of(record: _Record) -> Job:
    runs = record.get("runs") or ()
    return Job(
        name=str(record["job"]),
        submitted=float(record["submitted"]),
        size=record["size"],
        time_limit=record.get("limit") or math.inf,
        wait=record.get("wait"),
        pause=record.get("pause"),
        runs=tuple(Run(start, math.inf if end is None else end) for start, end in runs),
        ended=record.get("ended"),
        is_kept=bool(record.get("kept")),
        queued=record.get("queued") or 0.0,
    )
