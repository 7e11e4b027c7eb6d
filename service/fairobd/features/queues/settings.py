"""The fleet's [[queue]] tables."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import AfterValidator, Field

from fairobd.config.extensible import AddedTable
from fairobd.config.fields import Amount, Duration, Name, Positive, Section
from fairobd.config.settings import Settings
from fairobd.core.arrays import Matrix, Vector, vector
from fairobd.errors import did_you_mean, plain
from fairobd.models.feature import Feature
from fairobd.times import DAY, format_duration

Resource = Literal["cpu", "gpu", "node"]

# What one busy unit may plausibly add, in kW: from a small core to a whole rack of GPUs.
_USUAL_KW = {"cpu": (0.0005, 2), "gpu": (0.01, 5), "node": (0.005, 150)}
_LEAST_MW, _MOST_MW = 0.001, 1000
_MOST_PATIENCE = 0.1


def _within_two_weeks(wait: float) -> float:
    if wait > 14 * DAY:
        raise ValueError("must be at most 14 days")
    return wait


class Queue(AddedTable):
    name: Name
    site: Name
    capacity: Positive  # In units of `resource`.
    resource: Resource = "cpu"
    kw_per_unit: Positive  # The IT power that a busy unit adds to an idle one.
    wait: Annotated[
        Duration, AfterValidator(_within_two_weeks)
    ]  # The longest that a job is kept back.
    pause: bool = False
    restart: Duration = 0.0  # The work that a job loses at each pause.
    patience: Amount = 0.005  # The share of its power's usual cost that an hour's delay must save.


class Tables(Section):
    queue: Annotated[tuple[Queue, ...], Field(max_length=50)] = ()


class QueueSettings(Feature):
    key, name = "queues", "allowances for work put off"
    tables = Tables
    baseline_words: ClassVar[tuple[str, str]] = "keeping no job back", "kept no job back"

    @classmethod
    def check(cls, settings: Settings) -> None:
        queues: tuple[Queue, ...] = settings.added("queue")
        if queues and settings.region:
            raise ValueError("a pool cannot have a [[queue]]; give the queue a fleet of its own")
        for name, count in Counter(queue.name for queue in queues).items():
            if count > 1:
                raise ValueError(f"{count} [[queue]] tables are named {name!r}; rename one")
        leeway = settings.added("promise").leeway
        for queue in queues:
            if queue.site not in settings.site_index:
                raise ValueError(
                    f"queue.{queue.name}.site: no [[site]] is named {queue.site!r}."
                    f"{did_you_mean(queue.site, settings.sites)}"
                )
            if leeway is not None and queue.wait >= leeway:
                raise ValueError(
                    f"queue.{queue.name}.wait is {format_duration(queue.wait)}, and must be "
                    f"shorter than promise.leeway, which is {format_duration(leeway)}. Else "
                    "catching up on the jobs that were kept back could break the promise by itself"
                )

    @classmethod
    def most_power(cls, settings: Settings) -> Iterator[tuple[str, float]]:
        for queue in settings.added("queue"):
            yield queue.site, queue.capacity * _mw_per_unit(queue, settings)

    @cached_property
    def queues(self) -> dict[str, Queue]:
        return {queue.name: queue for queue in self.settings.added("queue")}

    @property
    def is_on(self) -> bool:
        return bool(self.queues)

    def doubts(self) -> list[str]:
        return [
            f"queue.{queue.name}.{fault}"
            for queue in self.queues.values()
            for fault in (*_faults_of_size(queue), *_faults_of_timing(queue, self.settings.round))
        ]

    @cached_property
    def mw_per_unit(self) -> Matrix:
        """By queue and site: what a busy unit adds at the meter."""
        megawatts = np.zeros((len(self.queues), len(self.settings.site)))
        for line, queue in zip(megawatts, self.queues.values(), strict=True):
            line[self.settings.site_index[queue.site]] = _mw_per_unit(queue, self.settings)
        return megawatts

    @cached_property
    def full_power(self) -> Vector:
        """By site: what its queues add at the meter when all their units are busy."""
        return vector([queue.capacity for queue in self.queues.values()]) @ self.mw_per_unit

    def share_of(self, megawatts: Matrix, queue: Queue) -> Vector:
        """A queue's units in each line of power by site, if a site's queues share it by size."""
        site = self.settings.site_index[queue.site]
        return vector(megawatts[:, site] * queue.capacity / self.full_power[site])


def _faults_of_size(queue: Queue) -> Iterator[str]:
    (least, most), megawatts = _USUAL_KW[queue.resource], queue.capacity * queue.kw_per_unit / 1000
    if not least <= queue.kw_per_unit <= most:
        size, slip = ("more", "watts") if queue.kw_per_unit > most else ("less", "MW")
        yield (
            f"kw_per_unit is {plain(queue.kw_per_unit)}, which is {size} than any usual "
            f"{queue.resource} draws. Unless that is meant, check that it is in kW, not in {slip}, "
            f"that it is for one {queue.resource}, and that resource is what the capacity counts."
        )
    elif not _LEAST_MW <= megawatts <= _MOST_MW:
        yield (
            f"capacity is {plain(queue.capacity)}, so the full queue would draw {plain(megawatts)} "
            f"MW. No usual cluster does. It must count the cluster's {queue.resource}s."
        )


def _faults_of_timing(queue: Queue, round_length: int) -> Iterator[str]:
    if queue.wait < round_length:
        yield (
            f"wait is {format_duration(queue.wait)}, which is less than a round of "
            f"{format_duration(round_length)}. So few jobs can wait for a better round."
        )
    elif queue.restart >= queue.wait:
        yield (
            f"restart is {format_duration(queue.restart)}, which is no shorter than the wait. So a "
            "pause would lose more work than it puts off."
        )
    if queue.patience > _MOST_PATIENCE:
        yield (
            f"patience is {plain(queue.patience)}, so few delays will be worth it. It is a share: "
            f"for {plain(queue.patience)}%, write {plain(queue.patience / 100)}."
        )


def _mw_per_unit(queue: Queue, settings: Settings) -> float:
    return settings.site[settings.site_index[queue.site]].pue * queue.kw_per_unit / 1000
