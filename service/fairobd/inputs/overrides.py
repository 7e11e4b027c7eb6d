"""The overrides in force: at most one for each site, the latest."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Literal

from fairobd.errors import Refused
from fairobd.times import format_time

IDS_REMEMBERED = 10_000


@dataclass(frozen=True, slots=True)
class Override:
    """An operator's order for one site."""

    id: str
    site: str
    action: Literal["drain", "cap", "pin", "clear"]
    value: float | None = None
    reason: str = ""
    expires: float | None = None


class Overrides:
    def __init__(self, standing: Iterable[Override], seen_ids: Iterable[str]) -> None:
        self._by_site = {override.site: override for override in standing}
        self._seen = dict.fromkeys(seen_ids)

    def apply(self, override: Override, now: float) -> bool:
        """Whether it is new. A repeat must not undo what came after the original."""
        if override.id in self._seen:
            return False
        if override.expires is not None and override.expires <= now:
            raise Refused(f"it expired at {format_time(override.expires)}")
        self._seen[override.id] = None
        if len(self._seen) > IDS_REMEMBERED:
            del self._seen[next(iter(self._seen))]
        if override.action == "clear":
            self._by_site.pop(override.site, None)
        else:
            self._by_site[override.site] = override
        return True

    def in_force(self, now: float, sites: Collection[str]) -> tuple[Override, ...]:
        if not self._by_site:
            return ()
        return tuple(
            override
            for site, override in sorted(self._by_site.items())
            if (override.expires is None or override.expires > now) and site in sites
        )
