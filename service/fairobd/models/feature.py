"""What a feature is: settings of its own, and the roles that it chooses to play.

A role is a subclass of `Feature`, and lives in the package that calls it: `Drawing` and
`Pricing` in `models`, `Steering` in `round`, `Planning` in `program`, `Bookkeeping` in `ledger` and
`View` in `views`. docs/architecture.md builds a whole feature.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, ClassVar, Self, cast

from fairobd.config.fields import Section
from fairobd.config.settings import Settings, Site
from fairobd.inputs.signals import Signal

if TYPE_CHECKING:
    from fairobd.models.model import Model


class Feature(ABC):
    """Each model has one object of each feature, whether or not its settings turn that one on.

    The object does no I/O and reads no clock. Whatever must last is kept in a round's state or in
    the ledger.
    """

    key: ClassVar[str]  # Its name in the store and in JSON, so it must never change.
    name: ClassVar[str]  # Its name after "no" or "the". It is a plural if the feature bills.
    # The keys that it adds to the configuration: at the top, and in each [[site]].
    tables: ClassVar[type[Section] | None] = None
    site_keys: ClassVar[type[Section] | None] = None
    signals: ClassVar[tuple[Signal, ...]] = ()  # Its own inputs. No round waits for them.

    def __init__(self, model: "Model") -> None:
        self.model, self.settings = model, model.settings

    @classmethod
    def of(cls, model: "Model") -> Self:
        return cast(Self, model.features[cls.key])

    @classmethod
    def check(cls, settings: Settings) -> None:
        """Raise a `ValueError` that gives the reason, if it cannot work with these settings."""
        return

    @classmethod
    def check_site(cls, site: Site) -> None:
        """The same for one site. The error then comes with the site's name."""
        return

    @classmethod
    def most_power(cls, settings: Settings) -> Iterable[tuple[str, float]]:
        """If it is `Drawing`: sites, and the most MW that it can add at the meter of each."""
        return ()

    @property
    @abstractmethod
    def is_on(self) -> bool: ...

    def refuse_unfed(self, fed: Collection[str]) -> None:
        """Raise a `UserError` if it needs a series that is not among those which feeds give."""
        return

    def doubts(self) -> list[str]:
        """Warnings about settings that are valid but probably unintended."""
        return []

    def meter_step(self, moment: float) -> int | None:
        """If it bills power in intervals: the longest time that none of them begins within."""
        return None
