"""How a feature takes part in the ledger: it may watch the rows, and add lines to the bill."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

from fairobd.core.arrays import Vector
from fairobd.ledger.agenda import Agenda
from fairobd.ledger.books import Books
from fairobd.ledger.evidence.meters import Meters
from fairobd.ledger.rows import Row, Table
from fairobd.models.feature import Feature
from fairobd.models.model import Model
from fairobd.round.decision import Decision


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

    def catch_up(self) -> None:
        """Read what the first decision after a start needs, as far as that is quick."""
        return

    def needs_rows_since(self, last: Row) -> float:
        """The time from which its further work needs the rows."""
        return last.start


class BillLine(Protocol):
    """A part of one site's bill that cannot be added up row by row."""

    @property
    def site(self) -> str: ...

    @property
    def amounts(self) -> tuple[float, float]:
        """Under the decisions, and under the baseline."""

    def shares(self, table: Table) -> Vector:
        """How much of the amounts falls on each of these rows."""


BillLines = Mapping[str, Sequence[BillLine]]  # By the key of the feature.


class Tally(ABC):
    """Works out a span's lines. It is given the tables in the order of time."""

    def needs_rows_since(self, span_start: float) -> float:
        return span_start

    @abstractmethod
    def add(self, rounds: Table, is_in_span: bool = True) -> None: ...

    @abstractmethod
    def lines(self) -> Sequence[BillLine]: ...


class BilledSpan(NamedTuple):
    models: Collection[Model]  # All that the span's rows have.
    meters: Meters
    first_round: float  # The first that the ledger ever had.


class Bookkeeping(Feature):
    """These are called while the feature is off too, since it may have been on for earlier rows."""

    # Whether its decisions depend on its watch, even if every reading comes in time.
    steers_by_the_ledger: ClassVar[bool] = False

    def watch(self, books: Books, agenda: Agenda, last: Row | None) -> Watch | None:
        return None

    def tally(self, span: BilledSpan) -> Tally | None:
        """`self` belongs to the ledger's latest model."""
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
