"""The controller and its ledger, joined as the daemon joins them, but in memory."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from fairobd.config.settings import Settings
from fairobd.control.controller import Controller, Memory
from fairobd.errors import UserError
from fairobd.inputs.inbox import Slip
from fairobd.inputs.series import Reading
from fairobd.ledger.bookkeeping import Bookkeeping
from fairobd.ledger.books import MemoryBooks
from fairobd.ledger.ledger import Arrival, Event, Ledger, Notice
from fairobd.models.choice import model_for
from fairobd.round.decision import Decision
from fairobd.times import HOUR
from fairobd_sim.traces.trace import Trace

_MOST_WAITING = 10_000


class RefusedReading(NamedTuple):
    series: str
    time: float
    reason: str


class Loop:
    def __init__(
        self, settings: Settings, now: float, latest_reading: float | None, trace: Trace
    ) -> None:
        """`latest_reading` is how many seconds after its round a reading can come.

        With None, every reading comes before its round is decided, and the ledger runs only if a
        feature steers by it.
        """
        model = model_for(settings)
        earlier = trace.curves(model.columns.curves, until=trace.times[0])
        memory = Memory(curves={name: curve.days for name, curve in earlier.items()})
        self.controller = Controller(settings, now, memory)
        self._latest_reading = latest_reading
        is_steered_by = any(each.steers_by_the_ledger for each in model.active(Bookkeeping))
        self._has_ledger = latest_reading is not None or is_steered_by
        self._books = MemoryBooks(has_readers=False)
        self._ledger = Ledger(self._books, model, is_shadow=False)
        self.slips: list[RefusedReading] = []
        self._waiting: list[Event] = []

    def receive(self, name: str, readings: Sequence[Reading], now: float) -> None:
        try:
            receipt = self.controller.receive(name, readings, now)
        except Slip as slip:  # As in the daemon, a stand-in takes its place.
            self.slips.append(RefusedReading(name, readings[0].time, str(slip)))
            return
        if self._latest_reading is not None and receipt.for_ledger:
            self._waiting.append(Arrival(name, receipt.for_ledger))

    def report(self, key: str, body: Any) -> None:
        """Pass one of its own messages to the feature with this key."""
        self._waiting.append(Notice(key, body))
        self.controller.note_report()

    def tick(self, now: float) -> Decision | None:
        controller = self.controller
        if self._has_ledger and (
            controller.hold_for_ledger(now) or len(self._waiting) > _MOST_WAITING
        ):
            self._settle()
        while plan := controller.slow_plan(now):
            controller.take_plan(plan, plan.run())
        decision = controller.tick(now)
        if decision and self._has_ledger:
            self._waiting.append(decision)
        return decision

    def _settle(self) -> None:
        ledger, settings = self._ledger, self.controller.settings
        ledger.enter(self._waiting)
        self._waiting = []
        while ledger.has_work:
            ledger.settle()
        news = ledger.news()
        for _, reason in news.refusals:
            raise UserError(f"The backtest cannot go on: {reason}.")
        self.controller.hear_from_ledger(news)
        if ledger.last:
            # A watch may read whole hours.
            running = settings.inputs.lead + 2 * settings.round + HOUR
            since = min(ledger.last.start - running, ledger.watches_need_rows_since(ledger.last))
            self._books.forget_before(since - (self._latest_reading or 0))
