"""`fairobd override`: sends an override over MQTT or through the store, and awaits its effect."""

import asyncio
import json
import sys
import time
import uuid
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import aiomqtt
from rich.table import Table

from fairobd.adapters.mqtt import Topics, client_for, unreachable
from fairobd.cli.output import console, table
from fairobd.config.file import Config
from fairobd.control.controller import Memory
from fairobd.errors import Refused, UserError, counted, plain
from fairobd.inputs.messages import parse_override
from fairobd.inputs.overrides import Override, Overrides
from fairobd.store.reader import reading
from fairobd.store.requests import leave_request, waiting_requests
from fairobd.times import parse_duration, parse_typed_time
from fairobd.views.feature_view import Concern
from fairobd.views.override_words import (
    order_in_words,
    start_in_words,
    value_in_words,
    why_impossible,
)
from fairobd.views.payload import override_payload

_UNCONFIRMED = (
    "The override was sent, but no daemon confirmed it. The broker keeps it for as long as it "
    "keeps the daemon's session, so look at `fairobd override list` once the daemon is back. If it "
    "is running, check that the broker lets you write to in/override."
)
_LOST = (
    "The override is not in force. This broker knows of no daemon for the fleet, so it does not "
    "keep the override. Send it again with --wait 10m, and then start the daemon."
)
_WAITING = (
    "The override waits in the store, but no daemon has taken it. A daemon obeys it when it "
    "starts, unless it has expired by then."
)
_THROUGH_THE_STORE = (
    "The override goes through the store. A shadow does not see it there, so if you run one, "
    "send it again once the broker is back."
)
_REFUSED = "The daemon has refused the override. Its log says why."
_POLL_SECONDS = 0.05
_LOGIN_REFUSED = (134, 135)  # MQTT's reason codes for a bad password, and for no authority.


class Typed(NamedTuple):
    """An order as the command line gives it."""

    action: str
    site: str | None
    value: float | None
    reason: str
    is_megawatts: bool
    starts: str | None
    expires: str | None
    cancels: str | None


def print_overrides(config: Config) -> None:
    with reading(config) as reader:
        memory, _ = reader.memory()
        waiting = waiting_requests(reader)
    held, now = _overrides_in(memory), time.time()
    listed = held.in_force(now, config.sites) + held.scheduled(now, config.sites)
    payloads = [override_payload(override) for override in listed]
    console().print(overrides_table(payloads) if payloads else "No override is in force.")
    if waiting:
        print(f"Waiting in the store for a daemon: {counted(len(waiting), 'override')}.")


def overrides_table(overrides: Sequence[dict[str, Any]]) -> Table:
    """With an override that was scheduled, it also has each one's start and id."""
    headers = ["site", "override", "value", "expires", "reason", "starts", "id"]
    width = len(headers) if any("starts" in each for each in overrides) else -2
    rows = (
        [
            *(o["site"], o["action"], value_in_words(o) if "unit" in o else o["value"]),
            *(o["expires"] or "never", o["reason"], o.get("starts", ""), o["id"]),
        ][:width]
        for o in overrides
    )
    return table(headers[:width], rows)


def send(config: Config, typed: Typed, wait: str, is_dry_run: bool) -> bool:
    """Send an override. Return whether the daemon confirmed it."""
    if config.mqtt.shadow and not is_dry_run:
        raise UserError("Production obeys overrides too, so send them with its configuration.")
    if typed.starts and config.inputs.clock == "event":
        print("--starts is a real time, although rounds follow the event clock.", file=sys.stderr)
    payload = json.dumps(_message(typed)).encode()
    try:
        seconds = parse_duration(wait)
    except ValueError as error:
        raise UserError(f"--wait: {error}.") from None
    try:
        override = parse_override(payload, False, config)
        if is_dry_run:
            from fairobd.cli.dry_run import print_dry_run

            print_dry_run(config, override)
            return True
        decision, has_session = asyncio.run(_publish_and_watch(config, override, payload, seconds))
    except Refused as refusal:
        verb = "would be" if is_dry_run else "was"
        raise UserError(f"The override {verb} refused: {refusal}") from None
    except aiomqtt.MqttError as error:
        # A refused login is the user's error, unless the daemon is not ready either.
        if getattr(error, "rc", None) in _LOGIN_REFUSED and not _is_the_daemon_in_trouble(config):
            raise unreachable(config.mqtt, error) from None
        why = str(unreachable(config.mqtt, error))
        return _send_through_the_store(config, override, payload, seconds, why)
    if decision or _is_stored(config, override):
        _print_outcome(config, override, decision)
        return True
    if _pulse(config) is not None:  # A daemon is running, so it has lost the broker.
        why = "The daemon has not received the override from the broker."
        return _send_through_the_store(config, override, payload, seconds, why)
    print(_UNCONFIRMED if has_session else _LOST, file=sys.stderr)
    return False


def _message(typed: Typed) -> dict[str, Any]:
    """New keys are left out unless they are used, so that an older daemon takes the rest."""
    action, now = typed.action, time.time()
    takes_value = action in ("cap", "pin")
    if typed.site is None or (typed.value is not None) != takes_value:
        raise UserError(f"Write: fairobd override {action} SITE{' VALUE' * takes_value}")
    if typed.is_megawatts and not takes_value:
        raise UserError("--mw is for cap and pin, which have a value.")
    if typed.cancels is not None and action != "clear" and not typed.starts:
        raise UserError("--id replaces the whole override, so give --starts and any --expires too.")
    starts = _moment(typed.starts, "--starts", now)
    expires = _moment(typed.expires, "--expires", starts or now)
    if expires is not None and expires <= now:
        raise UserError(f"--expires {typed.expires} is not in the future.")
    # A short id is easier to type when a scheduled override is cancelled.
    message = {"id": uuid.uuid4().hex[: 12 if starts else None], "site": typed.site}
    order = {"action": action, "value": typed.value, "reason": typed.reason}
    new = {"unit": "MW" if typed.is_megawatts else None, "starts": starts, "cancels": typed.cancels}
    used = {key: value for key, value in new.items() if value is not None}
    return message | order | {"expires": expires, "issued": now} | used


def _send_through_the_store(
    config: Config, override: Override, payload: bytes, seconds: float, why: str
) -> bool:
    _refuse_what_the_daemon_would(config, override)
    try:
        leave_request(config, payload)
    except UserError as error:
        raise UserError(f"{why} Nor can the override be left in the store: {error}") from None
    print(f"{why} {_THROUGH_THE_STORE}", file=sys.stderr)

    deadline = time.monotonic() + seconds
    with reading(config) as reader:
        while any(request.payload == payload for request in waiting_requests(reader)):
            if time.monotonic() > deadline:
                print(_WAITING, file=sys.stderr)
                return False
            time.sleep(_POLL_SECONDS)
        memory, last = reader.memory()
    if override.id not in memory.override_ids:
        _refuse_what_the_daemon_would(config, override)
        raise UserError(_REFUSED)
    decision = json.loads(last.payload) if last else {}
    _print_outcome(config, override, decision if _shows(decision, override) else None)
    return True


def _refuse_what_the_daemon_would(config: Config, override: Override) -> None:
    """Without the broker, the daemon has no way to give its reason."""
    try:
        with suppress(UserError), reading(config) as reader:  # Leaving the request reports this.
            _overrides_in(reader.memory()[0]).apply(override, time.time())
    except Refused as refusal:
        raise UserError(f"The override was refused: {refusal}") from None


def _overrides_in(memory: Memory) -> Overrides:
    return Overrides(memory.overrides, memory.override_ids, memory.overrides_issued)


def _print_outcome(config: Config, override: Override, decision: dict[str, Any] | None) -> None:
    if override.cancels is not None:
        print(f"The override {override.cancels} is cancelled.")
    if override.only_cancels:
        return
    if override.start > time.time():
        shown = override_payload(override)
        print(
            f"{override.site} will be {order_in_words(shown)} {start_in_words(shown)}. To cancel "
            f"that: fairobd override clear {override.site} --id {override.id}"
        )
        return
    if decision is None:
        print("The daemon has stored it. No decision had to be revised.")
        return
    site, allocation = override.site, decision["sites"][override.site]["allocation"]
    limit = decision["sites"][site].get("limit")
    is_capped = override.action == "pin" and not limit and allocation < (override.value or 0)
    outcome = (
        f"gives {site} {plain(allocation)}{', all its capacity' if is_capped else ''}. "
        f"Unserved: {plain(decision['unserved'])}."
    )
    if site in config.loadless_sites:
        outcome = "takes it into account. `fairobd explain` says what follows."
    print(f"Decision {decision['sequence']}, for {decision['time']}, {outcome}")
    if limit and not limit["possible"]:
        print(f"{site} cannot keep to {plain(limit['mw'])} MW, since {why_impossible(limit)}.")


def _moment(text: str | None, option: str, since: float) -> float | None:
    """A time, or a duration from `since`."""
    if text is None:
        return None
    try:
        if "-" in text or (text.isdecimal() and len(text) > 8):
            return parse_typed_time(text)
        return since + parse_duration(text)
    except ValueError as error:
        raise UserError(f"{option}: {error}.") from None


async def _publish_and_watch(
    config: Config, override: Override, payload: bytes, seconds: float
) -> tuple[dict[str, Any] | None, bool]:
    """Publish the override and wait for a decision that applies it.

    Return that decision or None, and whether the broker knows of a daemon for this fleet.
    """
    topics, state = Topics(config), None
    async with client_for(config.mqtt) as client:
        await client.subscribe([(topics.decision, 1), (topics.rejected, 1), (topics.status, 1)])
        await client.publish(topics.override, payload, qos=1)
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                async for message in client.messages:
                    heard: dict[str, Any] = json.loads(message.payload)
                    if heard.get("topic") == topics.override:
                        raise Refused(heard["reason"])
                    if not message.retain and _shows(heard, override):
                        return heard, True
                    if "state" in heard:
                        # A daemon with a new session missed the override. Repeats are harmless.
                        if heard["state"] == "online" != state and not message.retain:
                            await client.publish(topics.override, payload, qos=1)
                        state = heard["state"]
    return None, state is not None


def _shows(decision: dict[str, Any], override: Override) -> bool:
    if override.site not in decision.get("sites", ()):
        return False
    ids = [each["id"] for each in decision["overrides"] if each["site"] == override.site]
    scheduled = [each["id"] for each in decision.get("scheduled", ())]
    if override.only_cancels:
        return decision["cause"] == "override" and override.cancels not in ids + scheduled
    if override.start > time.time():
        return override.id in scheduled
    return ids == ([] if override.action == "clear" else [override.id])


def _pulse(config: Config) -> Sequence[Concern] | None:
    """Return the running daemon's concerns, or None if no daemon is running."""
    with suppress(UserError), reading(config) as reader:
        return reader.pulse(time.time())
    return None


def _is_the_daemon_in_trouble(config: Config) -> bool:
    return any(concern.kind == "daemon" for concern in _pulse(config) or ())


def _is_stored(config: Config, override: Override) -> bool:
    with suppress(UserError), reading(config) as reader:  # The store may be on another machine.
        return override.id in reader.memory()[0].override_ids
    return False
