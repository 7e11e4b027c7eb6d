"""Line charts for the status page, as points in a box of 100 by 100."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Chart:
    title: str
    unit: str
    lines: dict[str, str]  # SVG polyline points, by name.
    low: float
    high: float
    first: float
    last: float


def chart(
    key: str, rounds: dict[float, Any], names: Sequence[str], title: str = "", unit: str = ""
) -> Chart | None:
    """Chart `key` for each name, or return None if there are fewer than two times.

    `rounds` maps each time to a part of its payload, keyed by name.
    """
    series = {
        name: [(t, parts[name][key]) for t, parts in rounds.items() if key in parts.get(name, ())]
        for name in names
    }
    points = [point for line in series.values() for point in line]
    times, values = {time for time, _ in points}, [0.0, *(value for _, value in points)]
    if len(times) < 2:
        return None
    first, last, low, high = min(times), max(times), min(values), max(values)
    width, height = last - first, (high - low) or 1
    lines = {
        name: " ".join(
            f"{100 * (time - first) / width:.2f},{100 * (high - value) / height:.2f}"
            for time, value in line
        )
        for name, line in series.items()
    }
    return Chart(title or key.capitalize(), unit, lines, low, high, first, last)
