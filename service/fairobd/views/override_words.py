"""An override in words, from its payload."""

from typing import Any

from fairobd.errors import plain
from fairobd.times import format_age, parse_time, readable_time

_DONE = {"drain": "drained", "cap": "capped", "pin": "pinned", "clear": "cleared"}


def order_in_words(override: dict[str, Any]) -> str:
    done = _DONE[override["action"]]
    return done if override["value"] is None else f"{done} at {value_in_words(override)}"


def value_in_words(override: dict[str, Any]) -> str:
    if override["value"] is None:
        return ""
    return f"{plain(override['value'])} {override.get('unit', '')}".rstrip()


def start_in_words(override: dict[str, Any]) -> str:
    """The time of an override that has yet to start."""
    end = f" to {readable_time(parse_time(override['expires']))}" if override["expires"] else ""
    return f"from {readable_time(parse_time(override['starts']))}{end}"


def end_in_words(override: dict[str, Any], now: float) -> str:
    if override["expires"] is None:
        return "until it is cleared"
    end = parse_time(override["expires"])
    if end <= now:
        return f"ended at {readable_time(end)}"
    return f"for {format_age(end - now)} more, until {readable_time(end)}"


def why_impossible(limit: dict[str, Any]) -> str:
    """Why a site cannot keep the `limit` that it has in a payload."""
    if "beside_mw" not in limit:
        return "it draws more when idle"
    return (
        f"it is expected to draw more with only its idle power and {plain(limit['beside_mw'], 4)} "
        "MW that cannot move, such as for jobs that cannot wait"
    )
