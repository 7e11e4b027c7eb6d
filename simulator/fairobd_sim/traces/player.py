"""Plays a trace into a broker, round by round, no faster than the daemon decides."""

import asyncio
import json
import math
from collections import deque
from collections.abc import AsyncIterator, Callable, Collection, Iterable, Iterator
from contextlib import asynccontextmanager, suppress
from itertools import count

import aiomqtt

from fairobd.adapters.mqtt import Topics, client_for, unreachable
from fairobd.config.file import Config
from fairobd.errors import UserError
from fairobd.inputs.messages import MOST_READINGS
from fairobd.inputs.series import Reading
from fairobd.times import format_time, parse_time
from fairobd.views.payload import encode
from fairobd_sim.traces.trace import Trace

Rounds = Iterable[tuple[int, dict[str, list[Reading]]]]

# Mosquitto queues 1,000 messages for a client by default, and drops the rest.
_MESSAGES_AHEAD = 400
_PATIENCE, _BRIEF_PATIENCE = 60, 5
_STATUS_SECONDS = 0.5


def repeated(trace: Trace, round_length: int) -> Iterator[tuple[int, dict[str, list[Reading]]]]:
    """The trace's rounds without end, each repeat following on from the one before."""
    for repeat in count():
        yield from trace.shifted(repeat * trace.span(round_length) * round_length).by_round(
            round_length
        )


class Player:
    def __init__(self, config: Config, client: aiomqtt.Client) -> None:
        self.decided_until = -math.inf
        self.on_decision: Callable[[bytes], None] = lambda _: None
        self.daemon_online = asyncio.Event()
        self._place = (-math.inf, 0)
        self._config = config
        self._client = client
        self._topics = Topics(config)
        self._followed = self._topics
        self._demand = config.model.columns.demand_series
        self.progress = asyncio.Event()

    async def play(self, rounds: Rounds, pace: float) -> int:
        follows = self.daemon_online.is_set()
        undecided: deque[int] = deque()
        played, is_complete = 0, False
        for start, readings in rounds:
            if played:
                await asyncio.sleep(pace)
            await self.send(readings)
            played += 1
            is_complete = readings.keys() >= set(self._config.model.columns.series)
            if follows and self._moves_the_clock(readings):
                undecided.append(start)
                # At least one round ahead: an incomplete round waits for a later workload.
                while follows and len(undecided) > max(1, _MESSAGES_AHEAD // len(readings)):
                    follows = await self._until_decided(undecided.popleft())
        if follows and is_complete:  # So that a report right after this has every round.
            await self._decides_without_pause(undecided[-1], _BRIEF_PATIENCE)
        return played

    def _moves_the_clock(self, readings: Collection[str]) -> bool:
        """Whether a round has a reading of each signal that the event clock follows."""
        columns = self._config.model.columns
        return {columns.signal_of[name] for name in readings} >= columns.leading_signals

    async def _decides_without_pause(self, start: int, patience: float) -> bool:
        while self.decided_until < start:
            self.progress.clear()
            try:
                async with asyncio.timeout(patience):
                    await self.progress.wait()
            except TimeoutError:
                return False
        return True

    async def _until_decided(self, start: int) -> bool:
        """Wait for the round's decision.

        Return False if the daemon seems to be on the wall clock.
        """
        inputs = self._config.inputs
        # The daemon may have been given the event clock by --set, so the file does not settle it.
        patience = inputs.grace + _PATIENCE if inputs.clock == "event" else _BRIEF_PATIENCE
        is_decided = await self._decides_without_pause(start, patience)
        if not is_decided and inputs.clock == "event":
            raise UserError(
                f"The daemon did not decide {format_time(start)}. See `fairobd status`, then "
                "play the trace again; repeats are harmless."
            )
        return is_decided

    async def look_for(self, daemon: Topics) -> None:
        """Follows the daemon that publishes on these topics, if it is online."""
        await self._client.unsubscribe([self._followed.decision, self._followed.status])
        self._followed, self.decided_until, self._place = daemon, -math.inf, (-math.inf, 0)
        await self._client.subscribe([(daemon.decision, 1), (daemon.status, 1)])
        with suppress(TimeoutError):
            async with asyncio.timeout(_STATUS_SECONDS):
                await self.daemon_online.wait()

    async def follow(self) -> None:
        async for message in self._client.messages:
            with suppress(ValueError, LookupError, TypeError):  # Ignore foreign messages.
                payload = json.loads(message.payload)
                if message.topic.value == self._followed.status:
                    if payload["state"] == "online":
                        self.daemon_online.set()
                elif (place := (parse_time(payload["time"]), payload["revision"])) > self._place:
                    self.decided_until, self._place = place[0], place
                    self.on_decision(message.payload)
                    self.progress.set()

    async def send_many(self, name: str, readings: list[Reading]) -> None:
        for first in range(0, len(readings), MOST_READINGS):
            await self.send({name: readings[first : first + MOST_READINGS]})

    async def send(self, readings: dict[str, list[Reading]]) -> None:
        # Demand goes last, since it is what starts the wait for the others.
        names = sorted(readings, key=lambda name: name in self._demand)
        for first in range(0, len(names), 20):
            await asyncio.gather(
                *(
                    self.publish(name, _payload(readings[name]))
                    for name in names[first : first + 20]
                )
            )

    async def publish(self, name: str, payload: bytes) -> None:
        await self._client.publish(self._topics.inputs + name, payload, 1)


@asynccontextmanager
async def player_for(config: Config) -> AsyncIterator[Player]:
    try:
        async with client_for(config.mqtt) as client:
            player = Player(config, client)
            following = asyncio.create_task(player.follow())
            try:
                await player.look_for(Topics(config))
                yield player
            finally:
                following.cancel()
                await asyncio.gather(following, return_exceptions=True)
    except aiomqtt.MqttError as error:
        raise unreachable(config.mqtt, error) from None


def _payload(readings: list[Reading]) -> bytes:
    messages = [
        {"time": r.time if r.time % 1 else format_time(r.time), "value": r.value}
        | ({"duration": r.duration} if r.duration else {})
        for r in readings
    ]
    return encode(messages if len(messages) > 1 else messages[0])
