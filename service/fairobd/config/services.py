"""The settings that connect the daemon to the outside. They may hold secrets."""

from pathlib import Path
from typing import Self
from urllib.parse import SplitResult, urlsplit

from pydantic import Field, SecretStr, ValidationInfo, field_validator, model_validator

from fairobd.config.fields import Duration, File, Section
from fairobd.text import read_text

_SQLITE = "sqlite:///"


class Mqtt(Section):
    url: SecretStr = SecretStr("mqtt://127.0.0.1:1883")
    username: str | None = None
    password: SecretStr | None = None
    password_file: File | None = None
    ca_file: File | None = None
    cert_file: File | None = None
    key_file: File | None = None
    client_id: str | None = None
    shadow: bool = False

    @property
    def parts(self) -> SplitResult:
        return urlsplit(self.url.get_secret_value())

    @property
    def tls(self) -> bool:
        return self.parts.scheme == "mqtts"

    @property
    def port(self) -> int:
        return self.parts.port or (8883 if self.tls else 1883)

    @property
    def address(self) -> str:
        """Safe to show: it leaves out any password in the URL."""
        return f"{self.parts.hostname}:{self.port}"

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        try:
            parts = self.parts
            valid = parts.scheme in ("mqtt", "mqtts") and parts.hostname and self.port
        except ValueError:
            valid = False
        if not valid or parts.path.strip("/") or parts.query or parts.fragment:
            raise ValueError("url must look like mqtt://host:1883 or mqtts://host:8883")
        if self.password and self.password_file:
            raise ValueError("give password or password_file, not both")
        if (self.password or self.password_file) and not (self.username or parts.username):
            raise ValueError("a password needs a username")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs a cert_file")
        if (self.ca_file or self.cert_file) and not self.tls:
            raise ValueError("ca_file and cert_file need a url that starts with mqtts://")
        return self


class Listener(Section):
    listen: str

    @property
    def host(self) -> str:
        return self.listen.rpartition(":")[0].strip("[]")

    @property
    def port(self) -> int:
        return int(self.listen.rpartition(":")[2])

    @field_validator("listen")
    @classmethod
    def _host_and_port(cls, listen: str) -> str:
        host, _, port = listen.rpartition(":")
        if not (host and "/" not in host and port.isdecimal() and int(port) < 65536):
            raise ValueError('must look like "127.0.0.1:9464", or "0.0.0.0:9464" for every network')
        return listen


class Http(Listener):
    listen: str = "127.0.0.1:9464"


class Store(Section):
    url: SecretStr = Field(default=SecretStr(_SQLITE + "fairobd.db"), validate_default=True)
    retention: Duration | None = None

    @property
    def file(self) -> Path | None:
        """The SQLite file, or None on PostgreSQL."""
        url = self.url.get_secret_value()
        return Path(url.removeprefix(_SQLITE)) if url.startswith(_SQLITE) else None

    @field_validator("url")
    @classmethod
    def _known_database(cls, secret: SecretStr, info: ValidationInfo) -> SecretStr:
        url = secret.get_secret_value().strip()
        if url.startswith(("postgresql://", "postgres://", "postgresql+psycopg://")):
            return SecretStr(url)
        path = url.removeprefix(_SQLITE)
        if path in (url, "", ":memory:"):
            raise ValueError("must look like sqlite:///fairobd.db or postgresql://user@host/name")
        folder: Path = (info.context or {}).get("folder", Path())
        return SecretStr(_SQLITE + str((folder / path).resolve()))


def read_secret(value: SecretStr | None, file: Path | None) -> str | None:
    """A file is read at each use, so a rotated secret needs no restart."""
    if file:
        return read_text(file, limit=1 << 20).rstrip("\n")
    return value.get_secret_value() if value else None
