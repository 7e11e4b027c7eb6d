"""An override in words, from its payload."""

from typing import Any

from fairobd.errors import plain
from fairobd.times import format_age, parse_time, readable_time


def order_in_words(override: dict[str, Any]) -> str:
    if override["action"] == "drain":
        return "drained"
    return f"{'capped' if override['action'] == 'cap' else 'pinned'} at {plain(override['value'])}"


def end_in_words(override: dict[str, Any], now: float) -> str:
    if override["expires"] is None:
        return "until it is cleared"
    end = parse_time(override["expires"])
    if end <= now:
        return f"ended at {readable_time(end)}"
    return f"for {format_age(end - now)} more, until {readable_time(end)}"
