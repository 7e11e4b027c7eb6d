"""How a feature takes part in the ledger: it may watch the rows, and add lines to the bill."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from fairobd.core.arrays import Matrix, Vector, vector
from fairobd.inputs.curves import Curve
from fairobd.inputs.tariffs.periods import seconds_within
from fairobd.ledger.agenda import Agenda, SiteEdit
from fairobd.ledger.books import Books, PastBooks
from fairobd.ledger.evidence.meters import Meters
from fairobd.ledger.rows import Row, Table
from fairobd.models.extra_power import ExtraPower
from fairobd.models.feature import Feature
from fairobd.models.model import Model
from fairobd.round.decision import Decision
from fairobd.times import Span, joined


class Watch(ABC):
    """Keeps something up to date with the rows. In its methods, `last` is the ledger's last row."""

    @property
    @abstractmethod
    def has_work(self) -> bool: ...

    @abstractmethod
    def note_rows(self, rows: Collection[Row]) -> None:
        """Note that these rows are new or have changed."""

    @abstractmethod
    def work(self, last: Row) -> None:
        """Do a bounded amount of work, so that no decision is held up."""

    @abstractmethod
    def news(self, last: Row | None) -> Any:
        """What the feature's `Preparer` hears."""

    def take(self, body: Any) -> str | None:
        """Take one of the feature's own messages. Returns the reason if it refuses any of it."""
        return None

    def catch_up(self) -> None:
        """Read what the first decision after a start needs, as far as that is quick."""
        return

    def needs_rows_since(self, last: Row) -> float:
        """The time from which its further work needs the rows."""
        return last.start


class PowerWatch(Watch):
    """The watch of a `Drawing` feature whose power is reported. It gives the rows that power."""

    @property
    @abstractmethod
    def known_since(self) -> float:
        """The start of a round. The rows before it keep the power that they have."""

    @abstractmethod
    def take_change(self) -> float:
        """The time from which its power has changed since the last call, or infinity."""

    @abstractmethod
    def changes_within(self, start: float, end: float) -> Iterable[float]:
        """The times at which a run of rounds must be split."""

    @abstractmethod
    def power(self, model: Model, starts: Vector, ends: Vector) -> ExtraPower:
        """The mean power in each of these spans, under the settings of `model`."""

    @abstractmethod
    def note_power(self, rows: Sequence[Row]) -> None:
        """Note that these consecutive rows of one model now have their power."""


class BillLine(Protocol):
    """A part of one site's bill, beyond its energy at the site's price."""

    @property
    def site(self) -> str: ...

    @property
    def tax(self) -> float:
        """The share of it that is added as tax."""

    @property
    def amounts(self) -> tuple[float, float]:
        """Under the decisions, and under the baseline."""

    def by_row(self, table: Table) -> Matrix:
        """How much of the amounts falls on each of these rows. It has a line for each amount."""


class Covered:
    """The time for which a line's terms were in force."""

    def __init__(self) -> None:
        self.spans: list[Span] = []

    @property
    def seconds(self) -> float:
        return float(sum(end - start for start, end in self.spans))

    def add(self, start: float, end: float) -> None:
        self.spans = joined([*self.spans, Span(start, end)])

    def within(self, starts: Vector, ends: Vector) -> Vector:
        return seconds_within(vector(self.spans).ravel(), starts, ends)

    def spread(self, amounts: tuple[float, float], table: Table) -> Matrix:
        """A line's `by_row`, if its amounts fall evenly on its time."""
        return np.outer(amounts, self.within(table.start, table.end) / self.seconds)


BillLines = Mapping[str, Sequence[BillLine]]  # By the key of the feature.


class Tally(ABC):
    """Works out a span's lines. It is given the tables in the order of time."""

    def needs_rows_since(self, span_start: float) -> float:
        return span_start

    @abstractmethod
    def add(self, rounds: Table, is_in_span: bool = True) -> None: ...

    @abstractmethod
    def lines(self, earlier: BillLines) -> Sequence[BillLine]:
        """`earlier` has the lines of the features that come before this one."""


def lines_of(tallies: Mapping[str, Tally]) -> BillLines:
    lines: dict[str, Sequence[BillLine]] = {}
    for key, tally in tallies.items():
        lines[key] = tally.lines(lines)
    return lines


class Hindsight(NamedTuple):
    """What is known by now, beyond the rows. A span's bill can depend on what came after it."""

    until: float = -math.inf  # The end of the last round.
    # Gives a series' measured curve, with at least this span.
    curve: Callable[[str, Span], Curve] = lambda series, span: Curve()
    pending_edits: Sequence[SiteEdit] = ()  # Settings that no round has had yet.
    books: PastBooks | None = None  # A backtest has none.


class BilledSpan(NamedTuple):
    models: Collection[Model]  # All that the span's rows have.
    meters: Meters
    site_edits: Sequence[SiteEdit]  # From the ledger's first round to its last.
    hindsight: Hindsight

    def has(self, feature: Feature) -> bool:
        return any(feature.of(model).is_on for model in self.models)


class Bookkeeping(Feature):
    """These are called while the feature is off too, since it may have been on for earlier rows."""

    # Whether its decisions depend on its watch, even if every reading comes in time.
    steers_by_the_ledger: ClassVar[bool] = False
    steers_by_the_baseline: ClassVar[bool] = False  # Whether its watch reads the rows' baseline.
    topic: ClassVar[str | None] = None  # Its own messages come on in/<topic>/<name>.

    def read_message(self, name: str, payload: bytes, latest: float) -> Any:
        """What its watch takes. Raises `Refused`, as for a message that is dated after `latest`."""
        raise NotImplementedError

    def watch(self, books: Books, agenda: Agenda, last: Row | None) -> Watch | None:
        return None

    def tally(self, span: BilledSpan) -> Tally | None:
        """Each table has its own model, which need not be that of `self`."""
        return None

    def looks_back_to(self, moment: float) -> float:
        """The start of the rows that the bill at this moment depends on. Retention keeps them."""
        return moment

    def notes_on(self, decision: Decision) -> dict[str, Any]:
        """Plain JSON that the rows keep with the decision's `Phase`."""
        return {}

    # A watch may keep its progress in `Agenda.progress`, which is stored with the rows.

    def is_settled(self, progress: Any, until: float) -> bool:
        """Whether its books reflect the rows up to this time."""
        return True

    def write_progress(self, progress: Any) -> Any:
        """Plain JSON, or None to store nothing."""
        return progress

    def read_progress(self, stored: Any) -> Any:
        return stored
