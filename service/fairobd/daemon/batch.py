"""One pass of the control loop: messages go through the controller, and changes pile up."""

import time
from collections import Counter

from aiomqtt import Message

from fairobd.control.controller import Controller
from fairobd.control.decision import Record
from fairobd.errors import Refused, did_you_mean
from fairobd.inputs.messages import parse_override, parse_readings
from fairobd.store.writer import Changes
from fairobd.views.payload import encode, payload_of

# A backlog is stored and published in pieces, so that the loop stays responsive.
_BUSY_SECONDS = 0.05
_FEW_ENOUGH_TO_SUGGEST = 50


class Batch:
    def __init__(self, controller: Controller, inputs_topic: str) -> None:
        self.changes = Changes()
        self.outcomes: Counter[str] = Counter()
        self.refusals: list[tuple[str, str]] = []
        self.solve_seconds: list[float] = []
        self.has_backlog = False
        self._controller = controller
        self._inputs_topic = inputs_topic
        self.now = time.time()
        self._busy_until = time.perf_counter() + _BUSY_SECONDS

    def take(self, message: Message) -> None:
        topic = message.topic.value
        try:
            outcome = self._apply(topic.removeprefix(self._inputs_topic), message)
        except Refused as refusal:
            outcome = "rejected"
            self.refusals.append((topic[:500], str(refusal)))
        self.outcomes[outcome] += 1
        # On the event clock the order of messages settles a round, not how they were batched.
        if self._controller.settings.inputs.clock == "event":
            self.decide()

    def decide(self) -> None:
        controller = self._controller
        while not self.has_backlog:
            began = time.perf_counter()
            decision = controller.tick(self.now)
            if decision is None:
                return
            self.solve_seconds.append(time.perf_counter() - began)
            payload = encode(payload_of(decision))
            self.changes.records.append(Record(decision, payload, self.now))
            self.changes.history |= controller.inbox.history.take_changes()
            self.has_backlog = time.perf_counter() > self._busy_until

    def _apply(self, name: str, message: Message) -> str:
        controller, settings = self._controller, self._controller.settings
        if name == "override":
            override = parse_override(message.payload, message.retain, settings)
            if controller.overrides.apply(override, self.now):
                self.changes.overrides.append((self.now, override))
            return "accepted"
        known = controller.inbox.columns.signal_of
        if name not in known:
            hint = did_you_mean(name, known) if len(known) <= _FEW_ENOUGH_TO_SUGGEST else ""
            raise Refused(f"unknown site or signal.{hint}")
        receipt = controller.receive(
            name, parse_readings(known[name], message.payload, settings), self.now
        )
        for reading in receipt.news:
            self.changes.readings[name, reading.time] = reading
        return "late" if receipt.late else "accepted"
