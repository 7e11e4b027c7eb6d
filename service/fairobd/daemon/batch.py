"""One pass of the control loop: the controller takes messages, and the changes are collected."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import filterfalse

from aiomqtt import Message

from fairobd.control.controller import Controller
from fairobd.errors import Refused, did_you_mean
from fairobd.inputs.capacities import stored_name
from fairobd.inputs.messages import MOST_READINGS, parse_override, parse_readings
from fairobd.inputs.series import Reading
from fairobd.inputs.signals import hint_on_workload
from fairobd.ledger.bookkeeping import Bookkeeping
from fairobd.ledger.ledger import Arrival, Notice
from fairobd.round.decision import Record
from fairobd.store.requests import Request
from fairobd.store.writer import Changes
from fairobd.views.payload import encode, payload_of

# A backlog is stored and published in pieces, so that the loop stays responsive.
_BUSY_SECONDS = 0.05
_FEW_ENOUGH_TO_SUGGEST = 100
_BYTES_LIKE_A_READING = 20  # So much of a feature's own message is as much work as a reading.


class Batch:
    """Give it messages until it is full, and then `finish` it."""

    def __init__(self, controller: Controller, inputs_topic: str, now: float) -> None:
        self.changes = Changes()
        self.outcomes: Counter[str] = Counter()
        self.refusals: list[tuple[str, str]] = []
        self.warnings: set[str] = set()
        self.solve_seconds: list[float] = []
        self.has_backlog = False  # More may be decided once this batch is stored.
        self.now = now
        self._controller = controller
        self._inputs_topic = inputs_topic
        self._busy_until = time.perf_counter() + _BUSY_SECONDS
        self._readings = 0
        self._ends_here = False
        # On the event clock, decisions must depend on the order of messages, not on their batching.
        self._decides_after_each = controller.settings.inputs.clock == "event"
        if self._decides_after_each:
            self._decide()

    @property
    def is_full(self) -> bool:
        return self._readings >= MOST_READINGS or self._ends_here

    def take(self, message: Message) -> None:
        name = message.topic.value.removeprefix(self._inputs_topic)
        if name == "override":
            self._attempt(name, lambda: self._take_override(message.payload, message.retain))
        elif name in self._controller.inbox.columns.signal_of:
            self._attempt(name, lambda: self._receive(name, self._parse(name, message.payload)))
        else:
            self._attempt(name, lambda: self._take_notice(name, message.payload))

    def take_request(self, request: Request) -> None:
        self.changes.taken_requests.append(request.position)
        self._attempt("override", lambda: self._take_override(request.payload, retained=False))

    def take_readings(self, name: str, readings: Sequence[Reading], is_dated: bool = True) -> None:
        """Take a feed's readings.

        Implausible values are passed on separately. A feed repeats its readings with each fetch, so
        one such value would otherwise get the others refused every time.
        """
        is_slip = partial(self._controller.inbox.is_slip, name)
        wild, others = list(filter(is_slip, readings)), list(filterfalse(is_slip, readings))
        for part in filter(None, (wild, others)):
            self._attempt(name, partial(self._receive, name, part, is_dated))

    def _attempt(self, name: str, work: Callable[[], str]) -> None:
        try:
            outcome = work()
        except Refused as refusal:
            outcome = "rejected"
            self.refusals.append(((self._inputs_topic + name)[:500], str(refusal)))
        self.outcomes[outcome] += 1
        if self._decides_after_each and not self.has_backlog:
            self._decide()
            # Later messages must not overtake a round that is due.
            self._ends_here = self.has_backlog or self._has_taken_long()

    def finish(self) -> None:
        self._decide()
        self.changes.curves = self._controller.inbox.curves.take_changes()

    def _decide(self) -> None:
        controller = self._controller
        while not self.has_backlog:
            if controller.hold_for_ledger(self.now):
                self.changes.holds_a_round = self.has_backlog = True
                return
            is_too_long = self._has_taken_long() and controller.is_round_due(self.now)
            if is_too_long or controller.waits_for_plan(self.now):
                self.has_backlog = True
                return
            began = time.perf_counter()
            decision = controller.tick(self.now)
            if decision is None:
                return
            self.solve_seconds.append(time.perf_counter() - began)
            self.changes.records.append(Record(decision, encode(payload_of(decision))))
            self.changes.for_ledger.append(decision)
            self.changes.history |= controller.inbox.history.take_changes()

    def _has_taken_long(self) -> bool:
        return bool(self.changes.records) and time.perf_counter() > self._busy_until

    def _take_override(self, payload: bytes, retained: bool) -> str:
        controller = self._controller
        override = parse_override(payload, retained, controller.settings)
        # A sender whose clock runs fast must not block later overrides.
        if override.issued and override.issued > self.now:
            override = replace(override, issued=self.now)
        if controller.take_override(override, self.now):
            self.changes.overrides.append((self.now, override))
        return "accepted"

    def _take_notice(self, name: str, payload: bytes) -> str:
        controller, (topic, _, entry) = self._controller, name.partition("/")
        for feature in controller.decider.model.all_that_are(Bookkeeping):
            if feature.topic == topic:
                body = feature.read_message(entry, payload, controller.latest_report_time(self.now))
                self.changes.for_ledger.append(Notice(feature.key, body, self._inputs_topic + name))
                self._readings += len(payload) // _BYTES_LIKE_A_READING
                controller.note_report()
                return "accepted"
        known = controller.inbox.columns.signal_of
        hint = did_you_mean(name, known) if len(known) <= _FEW_ENOUGH_TO_SUGGEST else ""
        hint = hint_on_workload(name, controller.settings) or hint
        raise Refused(f"unknown site or signal.{hint}")

    def _parse(self, name: str, payload: bytes) -> list[Reading]:
        controller, known = self._controller, self._controller.inbox.columns.signal_of
        return parse_readings(name, known[name], payload, controller.settings, self.warnings.add)

    def _receive(self, name: str, readings: Sequence[Reading], is_dated: bool = True) -> str:
        """A reading whose time is a guess is used for decisions, but is kept out of the ledger."""
        self._readings += len(readings)
        receipt = self._controller.receive(name, readings, self.now)
        for reading in receipt.new_readings:
            key = stored_name(name, reading), reading.time, reading.from_producer
            self.changes.readings[key] = reading
        if receipt.for_ledger and is_dated:
            self.changes.for_ledger.append(Arrival(name, receipt.for_ledger))
        return "late" if receipt.late else "accepted"
