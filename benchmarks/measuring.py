import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from statistics import median

from fairobd.config.file import Config


@dataclass(frozen=True)
class Ratio:
    work: str
    against: str
    value: float
    unit: str
    figures: str
    at_least: float = -math.inf
    at_most: float = math.inf

    @property
    def met(self) -> bool:
        return self.at_least <= self.value <= self.at_most

    def __str__(self) -> str:
        target = f"≥ {self.at_least:g}" if self.at_most == math.inf else f"≤ {self.at_most:g}"
        measured, met = f"{self.value:.3g} {self.unit}", "yes" if self.met else "NO"
        return f"| {self.work} | {self.against} | {measured} | {target} | {met} | {self.figures} |"


def side_by_side(*works: Callable[[], object], repeats: int) -> list[float]:
    """Each work's median seconds. They take turns, so that noise falls on all alike."""
    seconds: list[list[float]] = [[] for _ in works]
    for _ in range(repeats):
        for work, taken in zip(works, seconds, strict=True):
            began = time.perf_counter()
            work()
            taken.append(time.perf_counter() - began)
    return [median(taken) for taken in seconds]


def versus(ours: float, theirs: float) -> str:
    def shown(seconds: float) -> str:
        if seconds < 1e-3:
            return f"{seconds * 1e6:.0f} µs"
        return f"{seconds * 1e3:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"

    return f"{shown(ours)} against {shown(theirs)}"


def site_tables(count: int) -> list[dict[str, object]]:
    return [{"name": f"s{i}", "capacity": 1, "pue": 1.1 + i % 7 / 30} for i in range(count)]


def fleet_of(count: int, **sections: object) -> Config:
    return Config.model_validate(
        {"fleet": {"name": "test"}, "site": site_tables(count), **sections}
    )
