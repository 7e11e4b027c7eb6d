"""`fairobd verify`: decides stored rounds again from their inputs and settings, and compares."""

import json
import math
from collections.abc import Iterator
from typing import Any

from fairobd.cli.output import printable
from fairobd.config.file import Config
from fairobd.control.decider import Decider
from fairobd.round.decision import Decision
from fairobd.store import codec
from fairobd.store.reader import reading
from fairobd.times import format_time
from fairobd.views.payload import payload_of

_MOST_DIFFERENCES_SHOWN = 20


def all_agree(config: Config) -> bool:
    verifier, count, differing = Verifier(), 0, 0
    with reading(config) as reader:
        reader.database.revision(thorough=True)
        for decision, payload in reader.records():
            count += 1
            if found := verifier.differences(decision, payload):
                differing += 1
                if differing <= _MOST_DIFFERENCES_SHOWN:
                    place = f"Decision {decision.sequence}, for {format_time(decision.time)}"
                    print(printable(f"{place}: {'; '.join(found[:3])}"))
    print(f"{count} decisions were made again, and {differing or 'none'} differ.")
    return not differing


class Verifier:
    """Recomputes stored decisions.

    Pass them in order: each starts from the previous one's state.
    """

    def __init__(self) -> None:
        self._previous: Decision | None = None
        self._decider: Decider | None = None

    def differences(self, stored: Decision, payload: bytes) -> list[str]:
        decider = self._decider = (self._decider or Decider(stored.settings)).under(stored.settings)
        previous, self._previous = self._previous, stored
        found = []
        if previous and previous.sequence != stored.sequence - 1:
            found.append(f"it follows decision {previous.sequence}, so some are missing")
            previous = None
        if previous is None and stored.sequence > 1:
            before = stored.before  # Earlier decisions are gone, so trust the stored state.
        else:
            before = decider.standing_before(previous, stored.inputs, stored.occasion)
        again = decider.decide(before, stored.inputs, stored.overrides, stored.occasion)
        try:
            published = json.loads(payload)
        except ValueError:
            return [*found, "its payload is not JSON"]
        found += _compare("payload", published, payload_of(again))
        states = (
            json.loads(codec.dump(codec.write_standing(each.after, each.model)))
            for each in (stored, again)
        )
        return found + list(_compare("state", *states))


def _compare(path: str, stored: Any, again: Any) -> Iterator[str]:
    """Only what was stored is compared, since a later version may add fields."""
    if isinstance(stored, list) and isinstance(again, list) and len(stored) == len(again):
        stored, again = dict(enumerate(stored)), dict(enumerate(again))
    if isinstance(stored, dict) and isinstance(again, dict):
        for key, value in stored.items():
            yield from _compare(f"{path}.{key}", value, again.get(key))
    elif isinstance(stored, int | float) and isinstance(again, int | float):
        if not math.isclose(
            stored, again, rel_tol=1e-6 if isinstance(again, float) else 0, abs_tol=1e-9
        ):
            yield f"{path} is {stored:.9g}, but comes out as {again:.9g}"
    elif stored != again:
        yield f"{path} is {stored!r:.60}, but comes out as {again!r:.60}"
