"""`fairobd override`: sends an override over MQTT or through the store, and awaits its effect."""

import asyncio
import json
import sys
import time
import uuid
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import aiomqtt
from rich.table import Table

from fairobd.adapters.mqtt import Topics, client_for, unreachable
from fairobd.cli.output import console, table
from fairobd.config.file import Config
from fairobd.control.controller import Controller
from fairobd.errors import Refused, UserError, counted, plain
from fairobd.inputs.messages import parse_override
from fairobd.inputs.overrides import Override
from fairobd.store.reader import reading
from fairobd.store.requests import leave_request, waiting_requests
from fairobd.times import parse_duration, parse_typed_time
from fairobd.views.feature_view import Concern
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


def print_overrides(config: Config) -> None:
    with reading(config) as reader:
        memory, _ = reader.memory()
        waiting = waiting_requests(reader)
    now = time.time()
    in_force = Controller(config.settings, now, memory).overrides_in_force(now)
    payloads = [override_payload(override) for override in in_force]
    console().print(overrides_table(payloads) if payloads else "No override is in force.")
    if waiting:
        print(f"Waiting in the store for a daemon: {counted(len(waiting), 'override')}.")


def overrides_table(overrides: Sequence[dict[str, Any]]) -> Table:
    rows = (
        [o["site"], o["action"], o["value"], o["expires"] or "never", o["reason"]]
        for o in overrides
    )
    return table(["site", "override", "value", "expires", "reason"], rows)


def send(
    config: Config,
    action: str,
    site: str | None,
    value: float | None,
    why: str,
    until: str | None,
    wait: str,
) -> bool:
    """Send an override. Return whether the daemon confirmed it."""
    if config.mqtt.shadow:
        raise UserError("Production obeys overrides too, so send them with its configuration.")
    takes_value = action in ("cap", "pin")
    if site is None or (value is not None) != takes_value:
        raise UserError(f"Write: fairobd override {action} SITE{' VALUE' * takes_value}")
    message = {"id": uuid.uuid4().hex, "site": site, "action": action, "value": value}
    times = {"expires": _expiry(until), "issued": time.time()}
    payload = json.dumps(message | {"reason": why} | times).encode()
    try:
        seconds = parse_duration(wait)
    except ValueError as error:
        raise UserError(f"--wait: {error}.") from None
    try:
        override = parse_override(payload, False, config)
        decision, has_session = asyncio.run(_publish_and_watch(config, override, payload, seconds))
    except Refused as refusal:
        raise UserError(f"The override was refused: {refusal}") from None
    except aiomqtt.MqttError as error:
        # A refused login is the user's error, unless the daemon is not ready either.
        if getattr(error, "rc", None) in _LOGIN_REFUSED and not _is_the_daemon_in_trouble(config):
            raise unreachable(config.mqtt, error) from None
        why = str(unreachable(config.mqtt, error))
        return _send_through_the_store(config, override, payload, seconds, why)
    if decision or _is_stored(config, override):
        _print_outcome(override, decision)
        return True
    if _pulse(config) is not None:  # A daemon is running, so it has lost the broker.
        why = "The daemon has not received the override from the broker."
        return _send_through_the_store(config, override, payload, seconds, why)
    print(_UNCONFIRMED if has_session else _LOST, file=sys.stderr)
    return False


def _send_through_the_store(
    config: Config, override: Override, payload: bytes, seconds: float, why: str
) -> bool:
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
        raise UserError(_REFUSED)
    decision = json.loads(last.payload) if last else {}
    _print_outcome(override, decision if _shows(decision, override) else None)
    return True


def _print_outcome(override: Override, decision: dict[str, Any] | None) -> None:
    if decision is None:
        print("The daemon has stored it. No decision had to be revised.")
        return
    site, allocation = override.site, decision["sites"][override.site]["allocation"]
    is_capped = override.action == "pin" and allocation < (override.value or 0)
    print(
        f"Decision {decision['sequence']}, for {decision['time']}, gives {site} {plain(allocation)}"
        f"{', all its capacity' if is_capped else ''}. Unserved: {plain(decision['unserved'])}."
    )


def _expiry(text: str | None) -> float | None:
    if text is None:
        return None
    try:
        if "-" in text or (text.isdecimal() and len(text) > 8):
            expires = parse_typed_time(text)
        else:
            expires = time.time() + parse_duration(text)
    except ValueError as error:
        raise UserError(f"--expires: {error}.") from None
    if expires <= time.time():
        raise UserError(f"--expires {text} is not in the future.")
    return expires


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
