"""Connections to the broker, and the topics of a fleet."""

import re
import socket
import ssl
import uuid
from typing import Any
from urllib.parse import unquote

import aiomqtt

from fairobd.config.file import Config
from fairobd.config.services import Mqtt, read_secret
from fairobd.errors import UserError, some

# A dead link is noticed after about twice this many seconds.
_KEEPALIVE = 10


class Topics:
    def __init__(self, config: Config) -> None:
        root = f"fairobd/{config.fleet.name}/"
        self.inputs = root + "in/"
        self.override = self.inputs + "override"
        self.outputs = root + ("shadow/" if config.mqtt.shadow else "out/")
        self.decision = self.outputs + "decision"
        self.status = self.outputs + "status"
        self.rejected = self.outputs + "rejected"


class _Client(aiomqtt.Client):
    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """aiomqtt would watch the socket a moment later, even if it has been closed by then.

        That happens after a long pause, when a ping is due and the broker has already hung up.
        """

        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def watch_if_open() -> None:
            if client.socket() is sock:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(watch_if_open)  # It connects on another thread.

    async def __aexit__(self, *failure: Any) -> None:
        # The caller may leave for a reason of its own, such as a lost lease. asyncio would then
        # log the lost connection as an error that nobody has seen.
        if self._disconnected.done() and not self._disconnected.cancelled():
            self._disconnected.exception()
        await super().__aexit__(*failure)


def name_warning(config: Config) -> str | None:
    """Warns of names that break on RabbitMQ or NATS, where these characters have a meaning."""
    others = [each.name for each in config.origin] + [each.name for each in config.region]
    names = (config.fleet.name, *config.sites, *others)
    if odd := [repr(name) for name in names if re.search(r"[.\s*>]", name)]:
        return (
            f"A dot, a space, * or > in a name breaks on RabbitMQ or NATS: {some(odd)}. "
            "With those brokers, write - in its place."
        )
    return None


def client_for(mqtt: Mqtt, identifier: str | None = None, **options: Any) -> aiomqtt.Client:
    """Without an identifier, the client gets a random one and cannot displace the daemon."""
    parts = mqtt.parts
    password = read_secret(mqtt.password, mqtt.password_file)
    client = _Client(
        parts.hostname or "",
        mqtt.port,
        identifier=identifier or f"fairobd-{uuid.uuid4().hex[:12]}",
        username=mqtt.username or (parts.username and unquote(parts.username)),
        password=password or (parts.password and unquote(parts.password)),
        tls_context=tls_context(mqtt),
        keepalive=_KEEPALIVE,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        **options,
    )
    client.pending_calls_threshold = 1000  # Many publishes at once are normal, so do not warn.
    return client


def is_denied(code: Any) -> bool:
    """Whether this answer to a subscription refuses it. aiomqtt raises nothing for that."""
    return bool(getattr(code, "is_failure", code == 128))


def tls_context(mqtt: Mqtt) -> ssl.SSLContext | None:
    if not mqtt.tls:
        return None
    place = f"mqtt.ca_file ({mqtt.ca_file})"
    try:
        context = ssl.create_default_context(cafile=mqtt.ca_file)
        if mqtt.cert_file:
            place = f"mqtt.cert_file ({mqtt.cert_file}) with its key"
            # An empty password makes an encrypted key an error, and not a prompt.
            context.load_cert_chain(mqtt.cert_file, mqtt.key_file, password="")
    except OSError as error:
        raise UserError(f"Cannot use {place}: {error}. Give unencrypted PEM files.") from None
    return context


def check_credentials(mqtt: Mqtt) -> None:
    """Refuse unreadable credential files now, instead of failing at the next reconnect."""
    read_secret(mqtt.password, mqtt.password_file)
    tls_context(mqtt)


def unreachable(mqtt: Mqtt, error: aiomqtt.MqttError) -> UserError:
    return UserError(f"The broker at {mqtt.address} failed: {error}. Check it, and [mqtt].")
