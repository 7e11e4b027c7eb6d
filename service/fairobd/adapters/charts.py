"""Line charts for the status page, as points in a box of 100 by 100."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Chart:
    title: str
    lines: dict[str, str]  # SVG polyline points, by name.
    low: float
    high: float
    first: float
    last: float


def chart(title: str, series: Mapping[str, Sequence[tuple[float, float]]]) -> Chart | None:
    """`series` holds (time, value) pairs. A chart needs two times."""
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
    return Chart(title, lines, low, high, first, last)
