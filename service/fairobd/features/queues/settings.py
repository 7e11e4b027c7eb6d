"""The fleet's [[queue]] tables."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from fairobd.config.extensible import AddedTable
from fairobd.config.fields import Amount, Duration, Name, Positive, Section
from fairobd.config.settings import Settings
from fairobd.core.arrays import Matrix
from fairobd.errors import did_you_mean
from fairobd.models.feature import Feature
from fairobd.times import DAY, format_duration


class Queue(AddedTable):
    name: Name
    site: Name
    capacity: Positive  # In units of `resource`.
    resource: Literal["cpu", "gpu", "node"] = "cpu"
    kw_per_unit: Positive  # The IT power that a busy unit adds to an idle one.
    wait: Annotated[Duration, Field(le=14 * DAY)]  # The longest that a job is kept back.
    pause: bool = False
    restart: Duration = 0.0  # The work that a job loses at each pause.
    patience: Amount = 0.005  # The share of its power's usual cost that an hour's delay must save.


class Tables(Section):
    queue: Annotated[tuple[Queue, ...], Field(max_length=50)] = ()


class QueueSettings(Feature):
    key, name = "queues", "allowances for work put off"
    tables = Tables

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

    @cached_property
    def mw_per_unit(self) -> Matrix:
        """By queue and site: what a busy unit adds at the meter."""
        megawatts = np.zeros((len(self.queues), len(self.settings.site)))
        for line, queue in zip(megawatts, self.queues.values(), strict=True):
            line[self.settings.site_index[queue.site]] = _mw_per_unit(queue, self.settings)
        return megawatts


def _mw_per_unit(queue: Queue, settings: Settings) -> float:
    return settings.site[settings.site_index[queue.site]].pue * queue.kw_per_unit / 1000
