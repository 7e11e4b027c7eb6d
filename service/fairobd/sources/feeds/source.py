"""A running feed. Every failure is caught here, and reported by `trouble`."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from time import monotonic
from typing import Any

import structlog

from fairobd.config.feeds import Feed, MqttFeed, WebFeed, is_forecast
from fairobd.errors import Refused, UserError, counted
from fairobd.inputs.clocks import WallClock
from fairobd.inputs.curves import CLOCK_SKEW
from fairobd.inputs.messages import parse_readings
from fairobd.inputs.series import Reading, Series
from fairobd.models.model import Model
from fairobd.sources.feeds.conversion import fetched_from, request_of
from fairobd.sources.feeds.fetching import FeedError, Fetched, payload_of, without_secrets
from fairobd.sources.feeds.message import MOST_MESSAGE_BYTES, Message, read_message
from fairobd.sources.feeds.streams import Streams
from fairobd.times import format_age

log = structlog.get_logger()
_MOST_WILD = 0.05  # The share of a reply's readings that may be left out.


def _gist(warning: str) -> str:
    """The warning without its numbers, so that a changed count or time is not logged as new."""
    return re.sub(r"\d[\d,]*", "", warning)


class Source:
    def __init__(self, feed: Feed, model: Model) -> None:
        self.feed, self.settings = feed, model.settings
        self.key = feed.key
        self.failures = 0
        self.warnings: Sequence[str] = ()
        self.latest: list[Reading] = []
        self.streams = Streams(feed.max_age)
        self._signal = model.columns.signal_of[feed.series]
        self._failure: str | None = "nothing has come yet"
        self._covered = (math.inf, -math.inf)

    def trouble(self, now: float) -> str | None:
        """Why the feed is failing, or None. Data that is too old counts as a failure."""
        age, most = now - self._covered[1], self.feed.max_age or self.settings.inputs.max_age
        # Weeks can pass between two limits.
        if self._failure or age <= most or (self.feed.gives_a_limit and not self.feed.max_age):
            return self._failure
        return f"stale: its newest reading ended {format_age(age)} ago, past max_age"

    def take_over_from(self, earlier: "Source") -> None:
        """`earlier` served the same feed until a reload."""

    def covers(self, time: float) -> bool:
        return self._failure is None and self._covered[0] <= time < self._covered[1]

    def accept(self, fetched: Fetched, now: float) -> list[Reading]:
        """The readings in the controller's units, checked like those of a producer."""
        if fetched.waits:
            # The feed works, and has until max_age to give a reading.
            if self._failure and not self.failures:
                self._failure, self._covered = None, (now, now)
            return []
        if not fetched.messages and self.feed.gives_a_limit:
            self._failure, self._covered = None, (now, now)
            return []
        if not fetched.messages:
            raise FeedError("the reply holds no values")
        warnings = {*fetched.warnings}
        readings = self._without_wild_values(fetched.messages, warnings.add)
        ahead = max(reading.time for reading in readings) - now
        if ahead > WallClock.furthest_ahead:
            raise FeedError("the reply's times lie too far ahead")
        if self._signal.is_a_curve and ahead > CLOCK_SKEW and not is_forecast(self.feed):
            warnings.add(
                "Some readings lie ahead. If the feed gives a forecast, set `forecast = true`, or "
                "its past hours count as the measured load."
            )
        ends = map(Series(self.settings.round).end_of, readings)
        self._covered = min(reading.time for reading in readings), max(ends)
        said = sorted(map(self._in_its_own_terms, warnings))
        known = set(map(_gist, self.warnings))
        for warning in (each for each in said if _gist(each) not in known):
            log.warning("feed is doubtful", series=self.feed.series, reason=warning)
        if self._failure and self.failures:
            log.info("feed recovered", series=self.feed.series)
        self._failure, self.warnings, self.latest = None, said, readings
        return readings

    def _without_wild_values(
        self, messages: list[dict[str, Any]], warn: Callable[[str], None]
    ) -> list[Reading]:
        """A few refused values are left out. More are a sign of a wrong unit, and refuse all."""

        def parse(some: list[dict[str, Any]]) -> list[Reading]:
            payload = payload_of(some)
            return parse_readings(self.feed.series, self._signal, payload, self.settings, warn)

        def refused(first: int, end: int) -> Iterator[int]:
            try:
                parse(messages[first:end])
            except Refused:
                if end - first == 1:
                    yield first
                else:  # Halving finds one value among thousands in a few steps.
                    yield from refused(first, (first + end) // 2)
                    yield from refused((first + end) // 2, end)

        try:
            return parse(messages)
        except Refused as refusal:
            most = max(1, int(_MOST_WILD * len(messages)))
            wild = set(islice(refused(0, len(messages)), most + 1))
            if not 0 < len(wild) <= min(most, len(messages) - 1):
                raise
            warn(f"Left out {counted(len(wild), 'reading')}. The first was refused for {refusal}.")
            return parse([each for place, each in enumerate(messages) if place not in wild])

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Notes a failure of any kind, and raises it as a FeedError."""
        try:
            yield
        except FeedError as error:
            raise self._failed(str(error), error.status, error.retry_after) from None
        except (Refused, UserError) as error:
            raise self._failed(str(error)) from None
        except Exception as error:  # A reply of a shape that nobody foresaw must not stop a round.
            raise self._failed(f"the fetch failed with {type(error).__name__}") from None

    def _failed(self, reason: str, status: int = 0, retry_after: float = 0) -> FeedError:
        reason = self._in_its_own_terms(reason)
        if reason != self._failure and self._logs_failures():
            log.warning("feed failed", series=self.feed.series, reason=reason)
        self._failure = reason
        self.failures += 1
        return FeedError(reason, status, retry_after)

    def _logs_failures(self) -> bool:
        return True

    def _in_its_own_terms(self, text: str) -> str:
        """Rewrites the reader's command-line options as a feed's keys, and removes any secret."""
        if isinstance(self.feed, WebFeed):
            text = without_secrets(text, self.feed)
        text = re.sub(r"--no-([a-z]+)", r"`\1 = false`", text)
        text = re.sub(r"--(convert|counter|sum|hold)\b", r"`\1 = true`", text)
        return re.sub(r"--([a-z-]+)", lambda match: f"`{match[1].replace('-', '_')}`", text)


class Subscriber(Source):
    """A feed that reads an MQTT topic which another program publishes."""

    feed: MqttFeed

    def __init__(self, feed: MqttFeed, model: Model) -> None:
        super().__init__(feed, model)
        self._queued_sample: Fetched | None = None
        self._logged_at = -math.inf

    def hear(
        self, payload: bytes, now: float, is_old: bool, was_queued: bool = False, topic: str = ""
    ) -> list[Reading]:
        """The readings in a message. A message without a time is a sample of the present.

        There are two exceptions. A retained sample (`is_old`) may be of any age, and is ignored. Of
        the samples that were queued at the broker, the newest is kept for `take_queued_sample`.
        """
        with self.attempt():
            if not payload and self.feed.sum:
                self.streams.forget(topic)
                return []
            message = self.read(payload, now)
            if not message.parts or (is_old and not message.is_timed):
                return []
            if was_queued and not message.is_timed:
                return self._hear_undated(message, topic, now)
            return self.accept(self._fetched(message, topic), now)

    def read(self, payload: bytes, now: float) -> Message:
        request = request_of(self.feed, self._signal, self.settings, MOST_MESSAGE_BYTES)
        try:
            return read_message(payload, request, now)
        except (FeedError, UserError):
            self.streams.end_hold()  # The sensor may be saying that it is gone.
            raise

    def _fetched(self, message: Message, topic: str) -> Fetched:
        series = self.streams.take(topic, message.parts, message.request, message.is_timed)
        return fetched_from(series, self.feed, self.settings, message.request)

    def _hear_undated(self, message: Message, topic: str, now: float) -> list[Reading]:
        if self.feed.counter:  # The next total covers the time since the last that was stored.
            self.streams.note_undated_totals(topic, message.parts)
        elif self.feed.hold:  # The value holds now, but it is not known since when.
            self.streams.end_hold()
            return self.accept(self._fetched(message, topic), now)
        # In a curve, a sample at a guessed time could set a peak that never was.
        elif (fetched := self._fetched(message, topic)).messages and not self._signal.is_a_curve:
            self._queued_sample = fetched
        return []

    @property
    def has_queued_sample(self) -> bool:
        return self._queued_sample is not None

    def drop_queued_sample(self) -> None:
        self._queued_sample = None

    def take_queued_sample(self, time: float, now: float) -> list[Reading]:
        fetched, self._queued_sample = self._queued_sample, None
        assert fetched
        with self.attempt():
            messages = [message | {"time": time} for message in fetched.messages]
            return self.accept(fetched._replace(messages=messages), now)

    def deny(self) -> None:
        self._failed("the broker denied the subscription")

    def _logs_failures(self) -> bool:
        """Messages may flood in, so ever fewer failures are logged, but at least one a minute."""
        is_power_of_two = self.failures & (self.failures - 1) == 0
        if is_power_of_two or monotonic() > self._logged_at + 60:
            self._logged_at = monotonic()
            return True
        return False
