"""Live feeds: where the daemon fetches readings by itself."""

import hashlib
import json
import re
from typing import Annotated, Literal, Self, TypeGuard
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from fairobd.config.fields import Duration, File, Positive, Section, Value, Whole, Zone
from fairobd.config.periods import Period
from fairobd.errors import excerpt

_HOW_IT_FETCHES = {
    *("every", "timeout", "max_age", "most_pages"),
    *("username", "password", "password_file", "headers", "ca_file", "proxy"),
}


def _web_address(secret: SecretStr) -> SecretStr:
    try:
        parts = urlsplit(secret.get_secret_value())
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise ValueError("must look like https://host/path")
    return secret


def _json_path(path: str) -> str:
    import jsonpath  # Few configurations need it.

    try:
        jsonpath.compile(path)
    except jsonpath.JSONPathError:
        raise ValueError(f"{excerpt(path)} is not a JSONPath like $.links.next") from None
    return path


def _topic_filter(topic: str) -> str:
    if not re.fullmatch(r"(([^/+#]*|\+)/)*([^/+#]*|\+|#)", topic) or not topic.isprintable():
        raise ValueError(f"{excerpt(topic)} is not a topic like telegraf/site/power")
    return topic


def _not_zero(scale: float) -> float:
    if not scale:
        raise ValueError("must not be zero")
    return scale


# A URL may hold a key, so it is never shown.
Url = Annotated[SecretStr, AfterValidator(_web_address)]
Scale = Annotated[Value, AfterValidator(_not_zero)]
Span = Annotated[Duration, Field(gt=0)]


def _plain(value: object) -> object:
    if isinstance(value, SecretStr):
        return value.get_secret_value()
    return sorted(value) if isinstance(value, frozenset) else str(value)


class _Feed(Section):
    series: str  # As its topic names it, like price/texas.
    unit: str | None = None
    max_age: Span | None = None

    @property
    def subject(self) -> str:
        """What it gives. Only feeds with the same subject can stand in for each other."""
        return self.series

    @property
    def gives_a_limit(self) -> bool:
        """If so, a reply without a value is no fault. It says that there is no limit."""
        return self.series.startswith("limit/")

    @property
    def key(self) -> str:
        """The key for this feed's stored readings.

        It changes when a setting changes their meaning.
        """
        settings = self.model_dump(exclude=_HOW_IT_FETCHES, exclude_defaults=True)
        if "topic" in settings and self.series.startswith("capacity/"):
            # A site may report an outage only once, so an edit must not discard that reading.
            settings = {"series": self.series, "topic": settings["topic"]}
        text = json.dumps(settings, sort_keys=True, default=_plain)
        return hashlib.sha256(text.encode()).hexdigest()[:16]


class _FromElsewhere(_Feed):
    forecast: bool = False  # Its readings stay forecasts when their time has passed.

    @property
    def subject(self) -> str:
        return f"the forecast of {self.series}" if self.forecast else self.series


class WebFeed(_FromElsewhere):
    url: Url
    every: Span | None = None
    timeout: Span = 10.0
    scale: Scale = 1.0
    username: str | None = None
    password: SecretStr | None = None
    password_file: File | None = None
    headers: dict[str, SecretStr] = Field(default_factory=dict)
    ca_file: File | None = None
    proxy: Url | None = None


class PrometheusFeed(WebFeed):
    kind: Literal["prometheus"]
    series: str = "workload"
    query: str


class WattTimeFeed(WebFeed):
    kind: Literal["watttime"]
    url: Url = SecretStr("https://api.watttime.org")
    region: str
    signal: Literal["health_damage", "co2_moer"] = "health_damage"

    @model_validator(mode="after")
    def _can_log_in(self) -> Self:
        if not (self.username and (self.password or self.password_file)):
            raise ValueError("WattTime needs a username, and a password or password_file")
        return self


class JsonFeed(WebFeed):
    kind: Literal["json"]
    values: str
    times: str | None = None
    duration: Span | None = None
    timezone: Zone | None = None


class ReadByTheReader(Section):
    """The options of `fairobd import`."""

    column: str | None = None
    where: dict[str, Annotated[str, BeforeValidator(str)]] = Field(default_factory=dict)
    time_column: str | None = None
    timezone: Zone | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    stamps: Literal["start", "end"] | None = None
    decimal: Literal["point", "comma"] | None = None
    sheet: str | None = None
    period: Span | None = None
    encoding: str | None = None
    counter: bool | None = None
    hold: bool | None = None
    sum: bool = False
    convert: bool = False
    exchange_rate: Positive | None = None
    carbon_price: Positive | None = None


class TableFeed(WebFeed, ReadByTheReader):
    kind: Literal["table"]
    method: Literal["GET", "POST"] = "GET"
    body: SecretStr | None = None
    next: Annotated[str, AfterValidator(_json_path)] | None = None
    most_pages: Annotated[Whole, Field(ge=1, le=100)] = 20

    @model_validator(mode="after")
    def _a_body_is_posted(self) -> Self:
        if self.body and self.method != "POST":
            raise ValueError('a body needs method = "POST"')
        return self


class MqttFeed(_FromElsewhere, ReadByTheReader):
    kind: Literal["mqtt"]
    topic: Annotated[str, Field(min_length=1, max_length=1000), AfterValidator(_topic_filter)]
    scale: Scale = 1.0
    timeout: Span = 10.0  # How long `check` waits for a message.

    @model_validator(mode="after")
    def _a_limit_is_not_held(self) -> Self:
        if self.hold and self.gives_a_limit:
            raise ValueError("hold would not carry a limit into the next round; give a period")
        return self


class PricedPeriod(Period):
    value: Value


class TariffFeed(_Feed):
    kind: Literal["constant", "tariff"]
    value: Value
    timezone: Zone | None = None
    periods: tuple[PricedPeriod, ...] = ()
    add: bool = False  # If true, this is a fee on top of its series, and gives no readings.


Feed = Annotated[
    PrometheusFeed | WattTimeFeed | JsonFeed | TableFeed | MqttFeed | TariffFeed,
    Field(discriminator="kind"),
]


def is_forecast(feed: Feed) -> bool:
    return isinstance(feed, _FromElsewhere) and feed.forecast


def is_fee(feed: Feed) -> TypeGuard[TariffFeed]:
    return isinstance(feed, TariffFeed) and feed.add
