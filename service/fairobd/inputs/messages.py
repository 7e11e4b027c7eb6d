"""Parses all incoming messages. A payload becomes readings or an override, or is refused."""

import math
from collections.abc import Callable
from typing import Annotated, Literal, NotRequired, TypeVar

from pydantic import ConfigDict, Field, PlainValidator, TypeAdapter, ValidationError, with_config
from typing_extensions import TypedDict

from fairobd.config.settings import Settings
from fairobd.errors import Refused, did_you_mean, excerpt
from fairobd.inputs.overrides import Override
from fairobd.inputs.series import Reading
from fairobd.inputs.signals import LIMIT, Signal, entry_of, unit_warning
from fairobd.times import DAY, parse_time
from fairobd.units import LARGEST_VALUE

MOST_BYTES = 2 << 20
MOST_READINGS = 20_000
MOST_OVERRIDE_BYTES = 16 << 10

Time = Annotated[float, PlainValidator(parse_time)]
STRICT = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)
_Parsed = TypeVar("_Parsed")


@with_config(STRICT)
class _ReadingMessage(TypedDict):
    time: Time
    value: Annotated[float, Field(ge=-LARGEST_VALUE, le=LARGEST_VALUE)] | None
    unit: NotRequired[Annotated[str, Field(max_length=40)] | None]
    duration: NotRequired[Annotated[float, Field(ge=0.001, le=366 * DAY)] | None]
    issued: NotRequired[Time | None]


@with_config(STRICT)
class _OverrideMessage(TypedDict):
    id: Annotated[str, Field(min_length=1, max_length=200, pattern=r"^\P{Cc}*$")]
    site: str
    action: Literal["drain", "cap", "pin", "clear"]
    value: NotRequired[Annotated[float, Field(ge=0, le=LARGEST_VALUE)] | None]
    reason: NotRequired[Annotated[str, Field(max_length=1000)] | None]
    expires: NotRequired[Time | None]
    issued: NotRequired[Time | None]
    unit: NotRequired[Literal["MW"] | None]
    starts: NotRequired[Time | None]
    cancels: NotRequired[Annotated[str, Field(min_length=1, max_length=200)] | None]


_ONE = TypeAdapter(_ReadingMessage)
_MANY: TypeAdapter[list[_ReadingMessage]] = TypeAdapter(
    Annotated[list[_ReadingMessage], Field(min_length=1, max_length=MOST_READINGS, fail_fast=True)]
)
_OVERRIDE = TypeAdapter(_OverrideMessage)


def parse_readings(
    series: str,
    signal: Signal,
    payload: bytes,
    settings: Settings,
    warn: Callable[[str], None] = lambda _: None,
) -> list[Reading]:
    payload = trimmed(payload)
    messages = validated(_MANY, payload) if payload[:1] == b"[" else [validated(_ONE, payload)]
    readings = []
    for index, message in enumerate(messages):
        value, duration, issued = message["value"], message.get("duration"), message.get("issued")
        if value is None:
            if signal is not LIMIT:
                place = f"{index}.value" if payload[:1] == b"[" else "value"
                raise Refused(f"{place}: Input should be a valid number")
            value = math.inf
        elif unit := message.get("unit"):
            value *= signal.factor(unit, settings, duration)
            if warning := unit_warning(unit, settings):
                warn(warning)
            if abs(value) > LARGEST_VALUE:
                raise Refused(f"value: {value:g} after conversion is larger than 1e12")
        if value < 0 and not signal.signed:
            raise Refused(f"value: {value:g} is negative, which only a price may be")
        if signal.check:
            signal.check(entry_of(series), value, settings)
        readings.append(Reading(message["time"], value, duration, issued))
    return readings


def parse_override(payload: bytes, retained: bool, settings: Settings) -> Override:
    if retained:
        raise Refused("an override must not be retained, or it would return at every reconnect")
    if len(payload) > MOST_OVERRIDE_BYTES:
        raise Refused(f"the payload is larger than {MOST_OVERRIDE_BYTES} bytes")
    message = validated(_OVERRIDE, payload)
    site, action, value = message["site"], message["action"], message.get("value")
    if site not in settings.sites:
        raise Refused(f"site: {excerpt(site)} is unknown.{did_you_mean(site, settings.sites)}")
    unit, starts, cancels = message.get("unit"), message.get("starts"), message.get("cancels")
    if action not in ("cap", "pin"):
        value = unit = None
    elif value is None:
        raise Refused(f"value: a {action} override needs a value")
    if site in settings.loadless_sites and action != "clear" and (action, unit) != ("cap", "MW"):
        raise Refused(
            f"{site} has no capacity, and so no load to {action}; to limit its power, "
            "give a cap in MW (--mw)"
        )
    reason, expires = message.get("reason") or "", message.get("expires")
    # Else an order that was meant to change only a value would apply at once.
    if cancels is not None and action != "clear" and starts is None:
        raise Refused(f"starts: a {action} that replaces a scheduled override needs its own start")
    if starts is not None and expires is not None and expires <= starts:
        raise Refused("expires: the override would expire before it starts")
    issued = message.get("issued")
    return Override(
        message["id"], site, action, value, reason, expires, issued, unit, starts, cancels
    )


def trimmed(payload: bytes) -> bytes:
    """Without a byte order mark or leading space. A payload that is too large is refused."""
    if len(payload) > MOST_BYTES:
        raise Refused(f"the payload is larger than {MOST_BYTES} bytes")
    return payload.removeprefix(b"\xef\xbb\xbf").lstrip()


def validated(adapter: TypeAdapter[_Parsed], payload: bytes) -> _Parsed:
    try:
        return adapter.validate_json(payload)
    except ValidationError as error:
        finding = error.errors(include_url=False, include_input=False)[0]
        place = ".".join(str(step)[:40] for step in finding["loc"])
        message = finding["msg"].removeprefix("Value error, ")
        raise Refused(f"{place}: {message}" if place else message) from None
