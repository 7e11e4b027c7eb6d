"""One pass of the control loop: messages go through the controller, and changes pile up."""

import math
import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from aiomqtt import Message

from fairobd.control.accounting import account_after
from fairobd.control.controller import Controller
from fairobd.control.decision import Record
from fairobd.errors import Refused, did_you_mean
from fairobd.inputs.capacities import stored_name
from fairobd.inputs.messages import parse_override, parse_readings
from fairobd.inputs.overrides import Override
from fairobd.inputs.series import Reading
from fairobd.inputs.signals import USAGE, entry_of
from fairobd.store.writer import Changes
from fairobd.views.payload import encode, payload_of

# A backlog is stored and published in pieces, so that the loop stays responsive.
_BUSY_SECONDS = 0.05
_FEW_ENOUGH_TO_SUGGEST = 100


class Batch:
    """Recall whatever `forgotten` names into the controller's meters, and then `work`."""

    def __init__(
        self, controller: Controller, inputs_topic: str, messages: Iterable[Message], now: float
    ) -> None:
        self.changes = Changes()
        self.outcomes: Counter[str] = Counter()
        self.refusals: list[tuple[str, str]] = []
        self.warnings: set[str] = set()
        self.solve_seconds: list[float] = []
        self.has_backlog = False
        self.now = now
        self._controller = controller
        self._inputs_topic = inputs_topic
        self._busy_until = math.inf
        self._parsed = [parsed for parsed in map(self._parse, messages) if parsed]
        controller.meters.let_go()

    def forgotten(self) -> tuple[float, float] | None:
        """The span that these meter readings are about, as far as memory no longer holds it."""
        controller, since = self._controller, math.inf
        for name, content in self._parsed:
            if isinstance(content, list) and controller.inbox.columns.signal_of[name] is USAGE:
                oldest = min(content, key=lambda reading: reading.time)
                if oldest.time >= controller.oldest_metered:
                    since = min(since, controller.meters.needed_for(oldest))
        held_from = controller.meters.held_from
        return (since, held_from) if since < held_from else None

    def work(self) -> None:
        controller = self._controller
        self._busy_until = time.perf_counter() + _BUSY_SECONDS
        for name, content in self._parsed:
            try:
                self.outcomes[self._apply(name, content)] += 1
            except Refused as refusal:
                self._refuse(name, refusal)
            # On the event clock the order of messages settles a round, not how they were batched.
            if controller.settings.inputs.clock == "event":
                self._decide()
        self._decide()
        self.changes.unsettled = controller.meters.take_unsaved()
        self.changes.last_round = controller.last.time if controller.last else 0

    def _decide(self) -> None:
        controller = self._controller
        while not self.has_backlog:
            began, previous = time.perf_counter(), controller.last
            decision = controller.tick(self.now)
            if decision is None:
                return
            self.solve_seconds.append(time.perf_counter() - began)
            controller.last = decision = replace(
                decision, account=account_after(previous, decision)
            )
            self.changes.records.append(Record(decision, encode(payload_of(decision))))
            self.changes.history |= controller.inbox.history.take_changes()
            self.has_backlog = time.perf_counter() > self._busy_until

    def _parse(self, message: Message) -> tuple[str, Override | list[Reading]] | None:
        name = message.topic.value.removeprefix(self._inputs_topic)
        settings, known = self._controller.settings, self._controller.inbox.columns.signal_of
        try:
            if name == "override":
                return name, parse_override(message.payload, message.retain, settings)
            if name not in known:
                hint = did_you_mean(name, known) if len(known) <= _FEW_ENOUGH_TO_SUGGEST else ""
                raise Refused(f"unknown site or signal.{hint}")
            return name, parse_readings(
                name, known[name], message.payload, settings, self.warnings.add
            )
        except Refused as refusal:
            self._refuse(name, refusal)
            return None

    def _refuse(self, name: str, refusal: Refused) -> None:
        self.outcomes["rejected"] += 1
        self.refusals.append(((self._inputs_topic + name)[:500], str(refusal)))

    def _apply(self, name: str, content: Override | list[Reading]) -> str:
        controller, changes = self._controller, self.changes
        if isinstance(content, Override):
            if controller.overrides.apply(content, self.now):
                changes.overrides.append((self.now, content))
            return "accepted"
        receipt = controller.receive(name, content, self.now)
        for reading in receipt.news:
            if controller.inbox.columns.signal_of[name] is USAGE:
                end = controller.meters.series[entry_of(name)].end_of(reading)
                changes.meter_readings[entry_of(name), reading.time] = reading, end
            else:
                changes.readings[stored_name(name, reading), reading.time] = reading
        return "late" if receipt.late else "accepted"
