"""Notes on what a site's settings leave out of its tariff. They go wherever a saving does."""

from typing import Annotated

from pydantic import Field

from fairobd.config.fields import Section
from fairobd.views.feature_view import View
from fairobd.views.figures import Listing

_Note = Annotated[str, Field(min_length=1, max_length=1000)]


class SiteKeys(Section):
    tariff_notes: Annotated[tuple[_Note, ...], Field(max_length=100)] = ()


class TariffNotes(View):
    key = name = "tariff_notes"
    site_keys = SiteKeys

    @property
    def is_on(self) -> bool:
        return any(site.added(self.key) for site in self.settings.site)

    def caveats(self, site: str | None) -> list[str]:
        sites = (each for each in self.settings.site if site in (None, each.name))
        return [f"The tariff of {x.name}: {note}" for x in sites for note in x.added(self.key)]

    def describe(self) -> list[str | Listing]:
        return list(self.caveats(None))
