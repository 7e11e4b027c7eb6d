"""Reads the logs that `--jobs` names. Each is known by what it holds, and not by its name."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from fairobd.config.settings import Settings
from fairobd.errors import UserError, counted, did_you_mean, excerpt, plain, some
from fairobd.features.queues.settings import Queue
from fairobd.inputs.tariffs.calendar import Calendar
from fairobd.sources.formats.opening import unpacked
from fairobd.sources.tables.sheet import MOST_BYTES, sheet_of
from fairobd.text import decode, read_bytes
from fairobd.times import DAY, LATEST, Span, readable_time
from fairobd_sim.jobs.log import JobLog, Logged, has_a_job_in, is_partial, when_submitted
from fairobd_sim.jobs.plain import COLUMNS, plain_jobs
from fairobd_sim.jobs.sacct import COMMAND, sacct_jobs
from fairobd_sim.jobs.swf import is_swf, swf_jobs
from fairobd_sim.jobs.table import JobTable, names_in

MOST_ROWS = 1_000_000
_LONGEST_JOB = 366 * DAY


def log_files(options: Sequence[str], settings: Settings) -> dict[str, Path]:
    """The file of each queue, from options like batch=jobs.csv."""
    queues, files = [queue.name for queue in settings.added("queue")], {}
    if options and not queues:
        raise UserError("--jobs needs a [[queue]] in the configuration, and it has none.")
    for option in options:
        name, _, file = option.partition("=")
        if not file:
            raise UserError(f"--jobs {excerpt(option)} must look like {queues[0]}=jobs.csv.")
        if name not in queues:
            hint = did_you_mean(name, queues) or f" The queues are {some(queues, 10)}."
            raise UserError(f"--jobs: no [[queue]] is named {excerpt(name)}.{hint}")
        if name in files:
            raise UserError(f"--jobs names the queue {name} twice. Join the logs into one file.")
        files[name] = Path(file).expanduser()  # No shell expands a ~ after the =.
    if missing := [name for name in queues if name not in files]:
        raise UserError(f"The queue {missing[0]} has no job log. Add --jobs {missing[0]}=FILE.")
    return files


def read_log(path: Path, queue: Queue, settings: Settings, span: Span) -> JobLog:
    """`span` is that of the trace."""
    file, left_out, notes = str(path), Counter[str](), []
    files = unpacked(read_bytes(path, MOST_BYTES), file, MOST_BYTES)
    if len(files) != 1:
        raise UserError(f"{file} holds {len(files)} files. Unpack it, and name the job log.")
    text = decode(files[0][1], file)
    if text.count("\n") > MOST_ROWS:
        raise UserError(f"{file} has more than the limit of {MOST_ROWS:,} rows. Cut it shorter.")
    if is_swf(text):
        entries = swf_jobs(text, file, left_out)
        if queue.resource != "cpu":
            notes.append(f"each of the log's processors is taken to be a {queue.resource}")
    else:
        table = _table_in(text, file)
        zone = Calendar.of(settings.site[settings.site_index[queue.site]]).zone
        is_slurms = table.has("Submit")
        entries = (
            sacct_jobs(table, queue.resource, zone, left_out) if is_slurms else plain_jobs(table)
        )
        notes = table.notes
    if left_out:
        notes.append("left out: " + "; ".join(f"{what}: {n:,}" for what, n in left_out.items()))
    if not entries:
        raise UserError(f"{file} has no job that ran{''.join(f' ({x})' for x in notes[-1:])}.")
    _refuse_impossible_jobs(entries, queue, file)
    return JobLog.of(entries, path.name, [*notes, *_against_the_trace(entries, span, file)])


def _table_in(text: str, file: str) -> JobTable:
    sheet = sheet_of(text, file)
    for row in sheet.rows[:200]:
        for time in ("submitted", "submit"):
            if time in names_in(row) and sum(map(bool, row.cells)) > 2:
                return JobTable(sheet, row, time)
    raise UserError(
        f"{file} is not a job log. Give CSV with the header {','.join(COLUMNS[:4])}, a file in the "
        f"Standard Workload Format, or the output of: {COMMAND}"
    )


def _refuse_impossible_jobs(entries: Sequence[Logged], queue: Queue, file: str) -> None:
    for name, count in Counter(job.name for job, _ in entries).most_common(1):
        if count > 1:
            raise UserError(
                f"{file} has {count} jobs named {excerpt(name)}. Give each its own name."
            )
    for job, length in entries:
        if job.size > queue.capacity:
            raise UserError(
                f"{file}: the job {excerpt(job.name)} needs {plain(job.size)} units, and "
                f"queue.{queue.name}.capacity is {plain(queue.capacity)}. Check the capacity, and "
                f'that both count the queue\'s resource, which is "{queue.resource}".'
            )
        if length > _LONGEST_JOB or not 0 < job.submitted < LATEST:
            raise UserError(
                f"{file}: the job {excerpt(job.name)} runs for over a year, or is not from 1970 to "
                "2199. Lengths and Unix times are in seconds."
            )


def _against_the_trace(entries: Sequence[Logged], span: Span, file: str) -> list[str]:
    times = [job.submitted for job, _ in entries]
    if not has_a_job_in(span, entries):
        raise UserError(
            f"No job of {file} falls within the trace. The jobs are {when_submitted(entries)}, and "
            f"the trace is from {readable_time(span.start)} to {readable_time(span.end)}."
        )
    notes = []
    if earlier := sum(time < span.start for time in times):
        notes.append(f"only what runs within the trace counts of {counted(earlier, 'earlier job')}")
    if later := sum(time >= span.end for time in times):
        notes.append(f"left out, as submitted after the trace's end: {counted(later, 'job')}")
    if is_partial(span, entries):
        notes.append(f"jobs come only {when_submitted(entries)}, which is a part of the trace")
    return notes
