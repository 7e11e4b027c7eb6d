"""What the stored rounds of a span cost and saved, and how far those figures can be trusted."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from fairobd.control.accounting import postings
from fairobd.control.decision import Decision
from fairobd.errors import counted
from fairobd.ledger.meters import latest_accepted
from fairobd.models.model import Model
from fairobd.times import HOUR, format_time
from fairobd.views.savings import Outcome, Savings

_STATES = {
    "overrides": "under an override",
    "stand_ins": "on stand-ins for missing inputs",
    "downtime": "without a decision, charged with the allocation that stood",
}


class Statement:
    def __init__(self, since: float, until: float) -> None:
        self.model: Model | None = None  # That of the span's last round.
        self._asked = since, until
        self._first, self._last = math.inf, -math.inf
        self._sums: dict[tuple[str, ...], Any] = defaultdict(float)  # By the entities of the day.
        self._totals: dict[str, float] = defaultdict(float)
        self._currencies: set[str] = set()

    def add_all(self, decisions: Iterable[Decision]) -> None:
        """In order, from before the span until no meter can still settle a round of it."""
        previous = None
        for decision in decisions:
            self._add(previous, decision)
            if decision.time > self._asked[1] + latest_accepted(decision.settings.round):
                return
            previous = decision

    def savings(self) -> Savings:
        assert self.model
        bills, burdens = np.zeros(2), dict[str, Any]()
        for names, sums in self._sums.items():
            bills += sums[:, 0]
            for name, both in zip(names, sums[:, 1:].T, strict=True):
                burdens[name] = burdens.get(name, 0) + both
        ours, theirs = (
            Outcome(float(bills[side]), {name: float(both[side]) for name, both in burdens.items()})
            for side in (0, 1)
        )
        return Savings(self.model, self._first, self._last, ours, theirs)

    def as_json(self) -> dict[str, Any]:
        totals = self._totals
        metered, estimated = totals["metered"], max(0, totals["energy"] - totals["metered"])
        return self.savings().as_json() | {
            "rounds": int(totals["rounds"]),
            "energy_mwh": {"metered": metered, "estimated": estimated},
            "meters_added": totals["meters_added"],
            "hours": {state: totals[state] / HOUR for state in _STATES},
            "notes": self._notes(),
        }

    def basis(self) -> list[str]:
        """In sentences, for a reader who must rely on the figures."""
        savings, figures = self.savings(), self.as_json()
        energy, span = figures["energy_mwh"], (self._last - self._first) / HOUR
        lines = [
            f"Of {sum(energy.values()):,.1f} MWh, {energy['metered']:,.1f} were metered and "
            f"{energy['estimated']:,.1f} estimated from the allocations."
        ]
        if added := figures["meters_added"]:
            lines.append(
                f"Meters changed the bill by {savings.money(added)}. The baseline is an estimate, "
                "and is corrected by the same amounts, so meters add nothing to the saving."
            )
        spent = (f"{_hours(hours)} {_STATES[state]}" for state, hours in figures["hours"].items())
        rounds = counted(figures["rounds"], "round")
        lines.append(f"Of {_hours(span)} in {rounds}, the fleet spent {'; '.join(spent)}.")
        return lines + self._notes()

    def _notes(self) -> list[str]:
        (since, until), notes = self._asked, []
        length = self.model.settings.round if self.model else 0
        if math.isfinite(since) and self._first >= since + length:
            notes.append(f"The store has no rounds before {format_time(self._first)}.")
        if math.isfinite(until) and self._last < until:
            notes.append(f"The store has no rounds after {format_time(self._last)}.")
        if len(self._currencies) > 1:
            names = " and ".join(sorted(self._currencies))
            notes.append(f"Amounts in {names} are added as they are. Report on each span apart.")
        return notes

    def _add(self, previous: Decision | None, decision: Decision) -> None:
        (since, until), model, totals = self._asked, decision.model, self._totals
        length, inputs = model.settings.round, decision.inputs
        is_repeat = previous and decision.revision  # It has the inputs of its round's first.
        corrections = [c for c in inputs.corrections if since <= c.time < until and not is_repeat]
        earliest = inputs.passed_over[0].time if inputs.passed_over else decision.time
        if earliest >= until and not corrections:
            return
        for each in postings(previous, decision):
            rounds = each.rounds_within(since, until, length)
            if not rounds or (each.time < earliest and each.time < self._first):
                continue  # The second is a meter's word on a round that is no longer stored.
            self._sums[model.entities] += rounds * each.sums
            totals["energy"] += rounds * each.energy
            if each.time >= earliest and not is_repeat:
                start = each.time + length * each.rounds_within(-math.inf, since, length)
                self._first, self._last = min(self._first, start), start + rounds * length
                totals["rounds"] += rounds
                totals["downtime"] += rounds * length * (each.time < decision.time)
                self.model = model
                self._currencies.add(model.settings.fleet.currency)
        for correction in (each for each in corrections if each.time >= self._first):
            totals["metered"] += correction.metered
            totals["meters_added"] += correction.price * correction.energy
        self._add_time(previous, decision)

    def _add_time(self, previous: Decision | None, decision: Decision) -> None:
        """A decision's state lasts to its round's end, unless the next one takes its place."""
        (since, until), length = self._asked, decision.settings.round
        start, end = max(decision.time, self._first), min(decision.time + length, self._last)
        if previous and not decision.revision:  # Through downtime, overrides went on.
            gap = min(decision.time, self._last) - max(previous.time + length, self._first)
            self._totals["overrides"] += max(0, gap) * bool(previous.overrides)
        if not since <= decision.time < until:
            return
        replaced = previous if decision.revision else None
        if replaced and decision.settings.inputs.clock == "wall":
            start = min(max(start, decision.at), end)
        for sign, each in ((1, decision), (-1, replaced)):
            if each:
                self._totals["overrides"] += sign * (end - start) * bool(each.overrides)
                self._totals["stand_ins"] += sign * (end - start) * bool(each.inputs.degraded)


def _hours(hours: float) -> str:
    return f"{hours:,.1f} h" if hours >= 1 or not hours else f"{60 * hours:.1f} min"
