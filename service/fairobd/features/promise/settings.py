"""The [promise] table."""

from functools import cached_property
from typing import Annotated

from pydantic import BeforeValidator, Field

from fairobd.config.extensible import AddedTable
from fairobd.config.fields import Duration, Section
from fairobd.config.settings import Settings
from fairobd.models.feature import Feature
from fairobd.models.model import Model
from fairobd.times import format_duration


def _none_if_off(value: object) -> object:
    return None if str(value).strip().lower() == "off" else value


class PromiseTable(AddedTable):
    # Without a leeway there is no promise. "off" lets --set and a sweep disable it.
    leeway: Annotated[Duration | None, BeforeValidator(_none_if_off)] = None


class _Tables(Section):
    promise: PromiseTable = Field(default_factory=PromiseTable)


class PromiseSettings(Feature):
    key = name = "promise"
    tables = _Tables

    @classmethod
    def check(cls, settings: Settings) -> None:
        if settings.region and _table_in(settings).leeway is not None:
            raise ValueError(
                "a pool cannot make the promise: it is about damage that moves between sites, and "
                "a pool has one site. Remove [promise]"
            )

    @cached_property
    def is_on(self) -> bool:
        return _table_in(self.settings).leeway is not None

    @cached_property
    def leeway(self) -> float:
        """In seconds, or 0 if there is no promise."""
        return _table_in(self.settings).leeway or 0.0

    def doubts(self) -> list[str]:
        if self.leeway >= 12 * self.settings.round:
            return []
        return [
            f"promise.leeway is {format_duration(self.leeway)}, which is less than 12 rounds. Load "
            f"will stay close to {self.model.wording.reference}, and save little. "
            '`init` writes "3d".'
        ]


def has_promise(model: Model) -> bool:
    return PromiseSettings.of(model).is_on


def leeway_of(model: Model) -> float:
    return PromiseSettings.of(model).leeway


def _table_in(settings: Settings) -> PromiseTable:
    table: PromiseTable = settings.added("promise")
    return table
