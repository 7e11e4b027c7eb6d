"""Keeps the queues' jobs. It gives the rows their power, and the controller the backlogs."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from fairobd.core.arrays import Vector, vector
from fairobd.errors import counted
from fairobd.features.queues.books.jobs.baseline import Capacity
from fairobd.features.queues.books.jobs.book import MOST_JOBS, Book, erase
from fairobd.features.queues.books.jobs.busy import Busy
from fairobd.features.queues.books.jobs.sums import sums_of
from fairobd.features.queues.books.lines import QUEUE_LINES, QueueLine
from fairobd.features.queues.books.progress import SILENCE, Progress, QueueProgress
from fairobd.features.queues.habits import Backlog
from fairobd.features.queues.report import JobReport
from fairobd.features.queues.settings import Queue, QueueSettings
from fairobd.ledger.agenda import Agenda
from fairobd.ledger.bookkeeping import Bookkeeping, PowerWatch
from fairobd.ledger.books import Books
from fairobd.ledger.reported import POWER
from fairobd.ledger.rows import Row
from fairobd.models.extra_power import ExtraPower
from fairobd.models.model import Model
from fairobd.times import DAY, HOUR, Span, next_round_start

# The past stays open for this long, plus the longest wait. With many ended jobs it closes sooner.
_OPEN, _OPEN_IF_CROWDED, _CROWD = 7 * DAY, 6 * HOUR, 100_000
_CLOSED_AT_ONCE = 3 * HOUR
_BETWEEN_BASELINES = 300
_A_GATES_PASS = 60  # A job is overdue only once its gate has had the time to let it go.


class JobWatch(PowerWatch):
    def __init__(self, books: Books, agenda: Agenda, model: Model, last: Row | None) -> None:
        self._books, self._agenda, self._model, self._last = books, agenda, model, last
        self._progress: Progress = agenda.progress.setdefault(QueueSettings.key, Progress())
        configured, known = QueueSettings.of(model).queues, self._progress.queues
        # A queue that was removed keeps its book until its last rows are final.
        earlier: dict[str, Queue] = {}
        for edit in agenda.site_edits:
            earlier |= QueueSettings.of(edit.model).queues
        self._queues: dict[str, Book] = {}
        for name in dict.fromkeys([*configured, *known]):
            if queue := configured.get(name) or earlier.get(name):
                self._queues[name] = Book(queue, books, known.setdefault(name, QueueProgress()))
        features = model.active(Bookkeeping)
        self._tells_baseline = any(each.steers_by_the_baseline for each in features)
        self._needs_baseline = books.has_readers or self._tells_baseline
        # Each round must cause a run, or a statement could have rounds with an outdated baseline.
        self._between_baselines = min(_BETWEEN_BASELINES, model.settings.round / 2)
        self._baselines: Iterator[None] | None = None  # The work that is under way.
        self._heard_at_last_run: dict[str, float] = {}
        self._changed_since = math.inf
        # The past closes only while rounds are decided, so that reports on downtime can still come.
        self._may_close = 0.0

    @property
    def known_since(self) -> float:
        return self._progress.closed

    @property
    def has_work(self) -> bool:
        return self._baselines is not None or bool(self._due() or self._next_closing())

    def take(self, report: JobReport) -> str | None:
        book = self._queues[report.queue]
        progress = book.progress
        first_heard, heard_at = progress.first_heard, progress.heard_at
        refusals = book.take(report, room=MOST_JOBS - sum(map(len, self._queues.values())))
        if lost := [each.job for each in refusals if each.is_lost]:
            since = max(progress.closed, min(report.at, *(job.submitted for job in lost)))
            progress.note_refused(len(lost), Span(min(since, report.at), report.at))
        if self._books.has_readers:
            _count_units(book)
        # The lines say which rows no report covers.
        if progress.first_heard is not None and progress.first_heard != first_heard:
            self._note_change(progress.first_heard - SILENCE - 1)
        if heard_at is not None and self._last and self._last.start > heard_at + SILENCE:
            self._note_change(heard_at)
        if not refusals:
            return None
        refused = f"{len(refusals):,} of {counted(len(report.jobs), 'job')} refused"
        return f"{refused}, such as {refusals[0]}" if len(refusals) > 1 else str(refusals[0])

    def news(self, last: Row | None) -> dict[str, Backlog]:
        books = ((name, self._queues[name]) for name in QueueSettings.of(self._model).queues)
        return {name: self._backlog(x) for name, x in books if x.progress.heard_at is not None}

    def note_rows(self, rows: Collection[Row]) -> None:
        latest = max(rows, key=lambda row: row.start)
        if self._last is None or latest.start > self._last.start:
            most = 2 * max(_CLOSED_AT_ONCE, latest.round_length)
            self._may_close = min(self._may_close + 2 * latest.round_length, most)
            self._last = latest

    def catch_up(self) -> None:
        """New rows need the baseline at once, and it is not stored."""
        for _ in self._run_baselines(self._due()):
            pass

    def work(self, last: Row) -> None:
        if not self._progress.closed:
            self._progress.closed = min([last.start, *map(self._began, self._queues)])
        if self._baselines is None and (due := self._due()):
            self._baselines = self._run_baselines(due)
        if self._baselines is not None:
            if next(self._baselines, "done") == "done":
                self._baselines = None
        elif time := self._next_closing():
            self._close(time)
        for book in self._queues.values():
            book.save()

    def needs_rows_since(self, last: Row) -> float:
        return self._progress.closed - HOUR  # Other watches read whole hours around a change.

    def take_change(self) -> float:
        since, self._changed_since = self._changed_since, math.inf
        return min([since, *(book.take_change() for book in self._queues.values())])

    def changes_within(self, start: float, end: float) -> Iterable[float]:
        for book in self._queues.values():
            for curve in book.curves:
                yield from curve.changes_within(start, end).tolist()
            ended = book.register.columns.ended
            yield from np.nextafter(ended[(ended > start) & (ended <= end)], 0).tolist()
            if book.progress.first_heard is not None and book.progress.heard_at is not None:
                yield from (book.progress.first_heard - SILENCE, book.progress.heard_at + SILENCE)

    def power(self, model: Model, starts: Vector, ends: Vector) -> ExtraPower:
        settings = QueueSettings.of(model)
        books = [self._queues[name] for name in settings.queues]

        def megawatts(curves: Iterable[Busy]) -> Vector:
            return vector([curve.means(starts, ends) for curve in curves]).T @ settings.mw_per_unit

        own = megawatts(book.register.running for book in books)
        if not self._has_baseline:
            return ExtraPower(own, own)
        return ExtraPower(own, megawatts(book.baseline.running for book in books))

    def note_power(self, rows: Sequence[Row]) -> None:
        if not self._books.has_readers:
            return
        model, since, until = rows[0].model, rows[0].start, rows[-1].end
        starts, ends = vector([(row.start, row.end) for row in rows]).T
        books = (self._queues[name] for name in QueueSettings.of(model).queues)
        sums = vector([sums_of(book, starts, ends, self._has_baseline) for book in books])
        lines = [QueueLine(model, x.start, x.end, sums[:, :, at]) for at, x in enumerate(rows)]
        if old := self._books.lines(QUEUE_LINES, since, until):  # A run of rounds may be split.
            if old[0].start < since:
                lines.append(old[0].rest(end=since))
            if old[-1].end > until and self._last and until < self._last.end:
                lines.append(old[-1].rest(start=until))
        self._books.put_lines(QUEUE_LINES, lines)

    @property
    def _has_baseline(self) -> bool:
        """A shadow's limits keep no real job back, so its jobs' real runs are its baseline."""
        return self._needs_baseline and not (self._last and self._last.is_shadow)

    def _backlog(self, book: Book) -> Backlog:
        backlog = book.backlog()
        if not (self._tells_baseline and self._last):
            return backlog
        curve = book.baseline.running if self._has_baseline else book.register.running
        return backlog._replace(unheld=curve.at(backlog.heard_at))

    def _note_change(self, since: float) -> None:
        self._changed_since = min(self._changed_since, since)

    def _due(self) -> list[Book]:
        """The books whose baseline must be run. Frequent reports do not each cause a run."""
        if self._last is None or not self._has_baseline:
            return []
        due = []
        for name, book in self._queues.items():
            if book.progress.heard_at is not None and self._began(name) < math.inf:
                passed = book.progress.heard_at - self._heard_at_last_run.get(name, 0)
                has_news = book.has_changed and not 0 < passed < self._between_baselines
                if has_news or book.baseline.until < self._last.end:
                    due.append(book)
        return due

    def _run_baselines(self, due: list[Book]) -> Iterator[None]:
        for book in due:
            assert self._last
            name, last, heard_at = book.queue.name, self._last, book.backlog().heard_at
            self._heard_at_last_run[name], book.has_changed = heard_at, False
            now = max(heard_at, last.start)
            yield from book.estimate(now)
            until = max(now, last.end) + self._between_baselines
            yield from book.baseline.run(self._capacities(name), self._progress.closed, until)
            # A job's estimate matters from where the baseline runs it for longer than it has run.
            certain_until = book.baseline.starts + book.register.jobs.ran(heard_at)
            since = certain_until[book.register.is_unfinished].min(initial=math.inf)
            book.progress.provisional_since = None if since == math.inf else float(since)

    def _capacities(self, name: str) -> list[Capacity]:
        """Since the queue was last added. It keeps its capacity after it is removed."""
        capacities, was_there = list[Capacity](), False
        for since, model in self._agenda.site_edits:
            if queue := QueueSettings.of(model).queues.get(name):
                capacities = capacities if was_there else []
                capacities.append(Capacity(since, queue.capacity))
            was_there = queue is not None
        return capacities

    def _began(self, name: str) -> float:
        return min((each.since for each in self._capacities(name)), default=math.inf)

    def _next_closing(self) -> float | None:
        """The time up to which the past is to be made final now, if any."""
        last, closed = self._last, self._progress.closed
        if last is None or not closed or POWER in self._agenda.stale:
            return None
        time = closed + _CLOSED_AT_ONCE
        time = next_round_start(time, self._agenda.round_length_at(time) or last.round_length)
        age, books = last.start - last.model.settings.inputs.lead - time, self._queues.values()
        longest_wait = max((book.queue.wait for book in books), default=0)
        if age >= _OPEN + longest_wait and self._may_close >= _CLOSED_AT_ONCE:
            return time
        if age < _OPEN_IF_CROWDED or sum(map(len, books)) <= _CROWD:
            return None
        ended = sum(int((book.register.columns.ended < math.inf).sum()) for book in books)
        return time if ended > _CROWD else None

    def _close(self, time: float) -> None:
        self._may_close = max(0, self._may_close - (time - self._progress.closed))
        self._progress.closed = time
        edits = self._agenda.site_edits
        in_force = [edit for edit in edits if edit.since <= time][-1:]
        models = [self._model, *(x.model for x in edits if x in in_force or x.since > time)]
        for name in list(self._progress.queues):
            if any(name in QueueSettings.of(model).queues for model in models):
                self._queues[name].close(time)
            else:
                erase(self._books, name)
                self._queues.pop(name, None)
                del self._progress.queues[name]


def _count_units(book: Book) -> None:
    (jobs, _, heard_at, _), progress = book.backlog(), book.progress
    progress.running, progress.held, progress.paused = jobs.units
    progress.overdue = int((jobs.is_kept & (jobs.wait_left(heard_at) < -_A_GATES_PASS)).sum())
