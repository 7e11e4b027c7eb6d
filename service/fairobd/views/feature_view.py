"""How a feature shows itself: in the payload, the metrics, the explanation, pages and commands."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from fairobd.core.arrays import Matrix, Vector
from fairobd.core.problem import Round
from fairobd.ledger.account.account import Account
from fairobd.ledger.books import PastBooks
from fairobd.ledger.rows import Table
from fairobd.models.feature import Feature
from fairobd.models.model import Model
from fairobd.round.decision import Decision
from fairobd.round.steering import Situation
from fairobd.views.charts import Chart
from fairobd.views.figures import Listing
from fairobd.views.invoice import InvoiceLine

Json = dict[str, Any]
FREE = "none"  # The limit of a site that nothing holds.


class Concern(NamedTuple):
    kind: str
    text: str


class Gauge(NamedTuple):
    name: str  # Without "fairobd_".
    text: str
    labels: Sequence[str]
    samples: Iterable[tuple[Sequence[str], float]]  # Each has its labels' values.


class Remark(NamedTuple):
    """What a feature says of one site in an explanation."""

    sentence: str
    limit: str | None = None  # Set if the feature is what holds the site.


class Explained(NamedTuple):
    decision: Decision
    at: Situation
    problem: Round


class PagePart(NamedTuple):
    """A template under `features/`, which sees its context as `own`."""

    template: str
    context: Mapping[str, Any]
    charts: Sequence[Chart] = ()  # To be drawn beside the status page's own.


class BesideTheBill(NamedTuple):
    """What must be said wherever a span's bill is: on the status page as in a statement."""

    sentences: Sequence[str]  # They stand in for the usual words on the feature's part of the bill.
    json: Json
    gauges: Sequence[Gauge] = ()


class StatementPart(NamedTuple):
    json: Json
    page: PagePart | None = None
    terminal: Sequence[str | Listing] = ()
    findings: Sequence[str] = ()  # They are part of the opening, on a page and on a terminal.
    alarms: Sequence[str] = ()  # Findings of a failure. They come first, and are marked.
    notes: Sequence[str] = ()  # They join what the figures rest on.


class View(Feature):
    """Some methods are called even if the feature is off.

    Those are `status`, `concerns`, `beside_the_bill`, `ledger_columns`, `statement`, `invoice` and
    `describe`.
    """

    is_about_the_bill: ClassVar[bool] = False  # Pages then show it with the money.
    is_a_tax: ClassVar[bool] = False  # Its lines are a share of the rest of the bill.
    is_set_by_peaks: ClassVar[bool] = False  # A few hours set its lines for weeks on end.
    concern_kinds: ClassVar[Sequence[str]] = ()  # Those that it adds to the verdict's.
    penalties: ClassVar[Mapping[str, str]] = {}  # What its marginal costs are for, if not money.
    doubt_rules: ClassVar[Sequence[Callable[[Account], str | None]]] = ()  # As in `doubts.py`.

    def add_to_payload(self, payload: Json, decision: Decision) -> None:
        return

    def marginal_costs(self, explained: Explained) -> dict[str, Vector]:
        """What it adds to the cost of one more unit at each site, by cause."""
        return {}

    def remarks(
        self, explained: Explained, marginal: dict[str, Vector], limits: Sequence[str]
    ) -> dict[int, Remark]:
        """By the site's index. `limits` says what holds each site, apart from the features."""
        return {}

    def reason(self, explained: Explained, site: int, is_costly: bool) -> Remark | None:
        """Words, with no full stop, for a marginal cost of its own that sets this site apart."""
        return None

    def summary(self, decision: Decision) -> list[str]:
        """Sentences for the start of the explanation."""
        return []

    def present(self, books: PastBooks) -> Any:
        """What the ledger says of it now. The next three methods get this, or None."""
        return None

    def status(self, present: Any) -> Json:
        """Further keys for `status --json`."""
        return {}

    def concerns(self, payload: Json, present: Any, now: float) -> list[Concern]:
        """On the event clock, `now` is the start of the last round."""
        return []

    def gauges(self, payload: Json, present: Any) -> Iterable[Gauge]:
        return ()

    def status_tables(self, state: Json) -> list[Listing]:
        """`state` is that of `status --json`."""
        return []

    def status_page(self, rounds: Mapping[float, Json], shown: Sequence[str]) -> PagePart | None:
        """`rounds` has the recent payloads by time, and `shown` the entities that charts draw."""
        return None

    def beside_the_bill(self, account: Account) -> BesideTheBill | None:
        return None

    def ledger_columns(self, account: Account, table: Table) -> dict[str, Matrix]:
        """Further columns for the CSV, by row and site. All tables must get the same names."""
        return {}

    def statement(self, account: Account, books: PastBooks) -> StatementPart | None:
        return None

    def invoice(self, account: Account) -> Iterable[InvoiceLine]:
        """Its part of the bill in one site's account, line by line."""
        return ()

    def caveats(self, site: str | None) -> list[str]:
        """Sentences that go with every saving: that of this site, or of the fleet."""
        return []

    def dry_run(
        self, with_it: Sequence[Decision], without: Sequence[Decision]
    ) -> list[str | Listing]:
        """What an order would cost it, from the decisions expected with and without that order."""
        return []

    def describe(self) -> list[str | Listing]:
        """What `fairobd check` says of its settings."""
        return []


def caveats_of(models: Iterable[Model], site: str | None = None) -> list[str]:
    views = (view for model in models for view in model.active(View))
    return list(dict.fromkeys(caveat for view in views for caveat in view.caveats(site)))
