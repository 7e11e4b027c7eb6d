"""The stored settings, each under its digest, and the one model that is built for each."""

import hashlib

from sqlalchemy import Connection, select

from fairobd.config.settings import Settings
from fairobd.models.choice import model_for
from fairobd.models.model import Model
from fairobd.store import schema


def digest_of(body: str) -> str:
    return hashlib.sha256(body.encode()).hexdigest()[:24]


class Models:
    """A model can hold a solver's state, so only one thread may use these."""

    def __init__(self) -> None:
        self._by_digest: dict[str, Model] = {}
        self._digests: dict[Model, str] = {}
        self._last: tuple[Settings, Model] | None = None

    def stored(self, connection: Connection, digest: str) -> Model:
        if digest not in self._by_digest:
            query = select(schema.settings.c.body).where(schema.settings.c.digest == digest)
            self._add(digest, Settings.model_validate_json(connection.scalar(query) or ""))
        return self._by_digest[digest]

    def for_settings(self, settings: Settings) -> Model:
        if self._last is None or self._last[0] is not settings:
            digest = digest_of(settings.model_dump_json())
            if digest not in self._by_digest:
                self._add(digest, settings)
            self._last = settings, self._by_digest[digest]
        return self._last[1]

    def digest(self, model: Model) -> str:
        return self._digests[model]

    def _add(self, digest: str, settings: Settings) -> None:
        model = self._by_digest[digest] = model_for(settings)
        self._digests[model] = digest
