"""Which limit a gate obeys, given the decisions that it has heard. The time is always passed in."""

import json
import math
from typing import Any, NamedTuple

from fairobd.config.file import Config
from fairobd.features.queues.rule import ROUNDS_A_LIMIT_LASTS, Limit
from fairobd.times import parse_time


class _Order(NamedTuple):
    sequence: int
    made: float
    since: float
    until: float
    limit: Limit


class Orders:
    def __init__(self, config: Config, queue: str, now: float) -> None:
        self._queue, self._is_shadow = queue, config.mqtt.shadow
        self._waits_for_rounds = config.inputs.clock == "wall"
        self._orders: list[_Order] = []  # The one in force, and any that were decided ahead.
        self._unknown_until = now + ROUNDS_A_LIMIT_LASTS * config.round

    def hear(self, payload: bytes, is_retained: bool, now: float) -> None:
        """Raises a `ValueError` for anything but a decision."""
        try:
            order = self._order_in(json.loads(payload), is_retained, now)
        except (LookupError, TypeError, AttributeError, OverflowError, RecursionError) as error:
            raise ValueError(f"it is not a decision ({error!r:.80})") from None
        last = self._orders[-1] if self._orders else None
        # The daemon sends decisions again after a fault. With a new store, it counts from 1 again.
        is_old = last and order.sequence <= last.sequence and order.made <= last.made
        if last and is_old and (order.sequence < last.sequence or order.limit == last.limit):
            return
        begun = [each for each in self._orders if each.since <= now][-1:]
        ahead = [each for each in self._orders if now < each.since < order.since]
        self._orders = [*begun, *ahead, order]

    def limit(self, now: float) -> Limit | None:
        """None while a gate that has just started cannot know. It then lets only due jobs go."""
        if self._is_shadow:
            return Limit()
        begun = [each for each in self._orders if each.since <= now]
        if not begun:
            return None if now < self._unknown_until else Limit()
        return begun[-1].limit if now < begun[-1].until else Limit()

    def next_change(self, now: float) -> float:
        times = [time for each in self._orders for time in (each.since, each.until)]
        return min((time for time in (*times, self._unknown_until) if time > now), default=math.inf)

    def _order_in(self, decision: dict[str, Any], is_retained: bool, now: float) -> _Order:
        made, start = parse_time(decision["at"]), parse_time(decision["time"])
        # A revision applies at once, even to a round that was decided ahead.
        is_ahead = self._waits_for_rounds and not decision["revision"] and start > made
        # A fresh message counts from its arrival, so the two machines' clocks need not agree.
        since = (min(made, now) if is_retained else now) + (start - made if is_ahead else 0)
        part = decision.get("queues", {}).get(self._queue, {})
        limits = part.get("limit"), part.get("at_once", part.get("limit"))
        limit = Limit(*(math.inf if each is None else float(each) for each in limits))
        until = since + ROUNDS_A_LIMIT_LASTS * decision["duration"]
        return _Order(int(decision["sequence"]), made, since, until, limit)
