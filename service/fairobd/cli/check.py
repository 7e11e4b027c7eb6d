"""What `fairobd check` says about a valid configuration."""

import asyncio
import json
import logging
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import aiomqtt

from fairobd.adapters.logs import configure_logs
from fairobd.adapters.mqtt import Topics, check_credentials, client_for, name_warning, unreachable
from fairobd.cli.output import console, print_blocks, printable, table
from fairobd.config.file import Config
from fairobd.config.text import encoding_warning
from fairobd.errors import counted, plain, some
from fairobd.inputs.series import Reading
from fairobd.inputs.signals import unit_warning
from fairobd.models.feature import Feature
from fairobd.sources.feeds.fetching import FeedError
from fairobd.sources.feeds.poller import Poller, source_for
from fairobd.sources.feeds.source import Source, Subscriber
from fairobd.store.database import Database
from fairobd.times import format_duration, format_moment, parse_time
from fairobd.views import tariff_weeks
from fairobd.views.feature_view import View
from fairobd.views.policies import meanings
from fairobd.views.proven_ratio import proven_ratio


def warnings_about(config: Config, path: Path) -> list[str]:
    units = (
        feed.unit for feed in config.feed if feed.unit and not getattr(feed, "exchange_rate", 0)
    )
    found = [encoding_warning(path), *(unit_warning(unit, config) for unit in units)]
    found += [*config.model.doubts(), *tariff_weeks.doubts(config), name_warning(config)]
    return list(dict.fromkeys(filter(None, found)))


def refuse_unfed_features(config: Config) -> None:
    for feature in config.model.active(Feature):
        feature.refuse_unfed({feed.subject for feed in config.sources})


def print_summary(config: Config) -> None:
    check_credentials(config.mqtt)
    store = Database(config, writable=False).name
    fleet, topics, out = config.fleet, Topics(config), console()
    out.print(f"The configuration of {fleet.name} is valid.\n")
    _print_sites(config)
    for line in config.model.describe():
        out.print(line)
    for view in config.model.all_that_are(View):
        print_blocks(view.describe())
    _print_tariffs(config)
    kind, weights = config.policy.kind, config.weights
    on_load = (
        f"imbalance {weights['imbalance']:.4g} (against crowding a site), switching "
        f"{weights['switching']:.4g} (against moving load), "
    )
    out.print(
        f"\nPolicy:  {kind}. {meanings(config.model)[kind]}.\n"
        f"Rounds:  every {format_duration(fleet.round)} on the {config.inputs.clock} clock. "
        f"Fairness is judged over episodes of {format_duration(fleet.episode)}.\n"
        f"Weights: {'' if config.is_loadless else on_load}fairness {config.cost.fairness:.4g}\n"
        f"Broker:  {config.mqtt.address}, reading {topics.inputs}# and writing {topics.outputs}#\n"
        f"Store:   {store}"
    )
    fed = {feed.series for feed in config.sources}
    if unfed := [name for name in config.model.columns.series if name not in fed]:
        out.print(
            printable(f"No feed gives {some(unfed, 8)}. ")
            + "For the daemon, publish those to the broker, or add a [[feed]] for each."
        )
    out.print(f"\n{proven_ratio(config.model)}")
    if config.sources and config.inputs.clock == "event":
        out.print("On the event clock, only feeds of the kind mqtt run.")


def _print_sites(config: Config) -> None:
    out, mw_per_unit = console(), config.fleet.mw_per_unit
    if config.is_loadless:
        draws = [(s.name, s.pue, s.idle_mw, config.full_draw(s.name)) for s in config.site]
        out.print(table(["site", "PUE", "when idle, MW", "when full, MW"], draws))
        out.print("\nNo site has a capacity, so the fleet takes no workload.")
        return
    headers = ["site", "capacity", "IT power, MW", "PUE", "when full, MW", "minimum"]
    rows = [
        (s.name, s.capacity, s.capacity * mw_per_unit, s.pue, config.full_draw(s.name), s.minimum)
        for s in config.site
    ]
    out.print(table(headers, rows))
    out.print(
        f"\nOne unit of capacity takes {plain(mw_per_unit)} MW of IT power (fleet.mw_per_unit). "
        "The workload must come in the same unit as the capacities."
    )


def _print_tariffs(config: Config) -> None:
    out = console()
    for tariff in tariff_weeks.tariffs_of(config):
        out.print("\n" + printable(tariff_weeks.about_tariff(tariff)))
        if tariff.feed.periods:
            out.print(table(["months", "days", "hours"], tariff_weeks.week_of(tariff), text=[2]))
    for line in tariff_weeks.advice(config, datetime.now(UTC).date()):
        out.print("\n" + printable(line))


def try_feeds(config: Config, as_json: bool) -> bool:
    """Try each feed once and print the results. Return whether every feed works."""
    configure_logs(logging.ERROR)  # Feed warnings are printed below, not logged.
    sources = [source_for(feed, config.model) for feed in config.sources]

    async def all_at_once() -> list[list[Reading]]:
        return await asyncio.gather(*(_try(source, config) for source in sources))

    outcomes = list(map(_outcome, sources, asyncio.run(all_at_once())))
    if as_json:
        print(json.dumps({"feeds": outcomes}, indent=2))
    else:
        feeds = zip(config.sources, outcomes, strict=True)
        rows = [(feed.subject, feed.kind, _in_words(outcome)) for feed, outcome in feeds]
        console().print("", table(["feed", "kind", "result"], rows) if rows else "It has no feeds.")
    return all(outcome["ok"] for outcome in outcomes)


async def _try(source: Source, config: Config) -> list[Reading]:
    with suppress(FeedError):
        if isinstance(source, Poller):
            with source.staggered() as delay:
                await asyncio.sleep(delay)
                return await source.fetch()
        if isinstance(source, Subscriber):
            return await _first_heard(source, config)
    return []


async def _first_heard(source: Subscriber, config: Config) -> list[Reading]:
    """Wait for the feed's first readings.

    With a wildcard topic several meters may report, so listen for the whole timeout.
    """
    feed, but, readings = source.feed, "", list[Reading]()
    may_be_several = (
        set(feed.topic) & set("+#") and config.model.columns.signal_of[feed.series].adds_up
    )
    with source.attempt():
        try:
            async with client_for(config.mqtt) as client, asyncio.timeout(feed.timeout):
                await client.subscribe(feed.topic)
                async for message in client.messages:
                    payload, topic = message.payload, message.topic.value
                    if message.retain and _is_untimed_sample(payload, source):
                        but = ", but a retained one without a time, which the daemon ignores"
                        continue
                    readings = source.hear(payload, time.time(), False, topic=topic) or readings
                    if readings and not may_be_several:
                        break
        except aiomqtt.MqttError as error:
            raise unreachable(config.mqtt, error) from None
        except TimeoutError:
            if not readings and source.trouble(time.time()):
                raise FeedError(f"no message within {feed.timeout:g} s{but}") from None
    return readings


def _is_untimed_sample(payload: bytes, source: Subscriber) -> bool:
    message = source.read(payload, time.time())
    return bool(message.parts) and not message.is_timed


def _outcome(source: Source, readings: list[Reading]) -> dict[str, Any]:
    reason, by_time = source.trouble(time.time()), {each.time: each for each in readings}
    return {
        "series": source.feed.series,
        "ok": reason is None,
        "reason": reason,
        "warnings": list(source.warnings),
        "readings": [
            {"time": format_moment(when), "value": each.value, "duration": each.duration}
            for when, each in sorted(by_time.items())
        ],
    }


def _in_words(outcome: dict[str, Any]) -> str:
    if not outcome["ok"]:
        return f"failed: {outcome['reason']}"
    readings, now = outcome["readings"], time.time()
    if not readings:
        return "ok: a first value came. A running total or a sum needs another to give a reading."
    present = next((r for r in reversed(readings) if parse_time(r["time"]) <= now), readings[0])
    latest = f"{plain(present['value'])} at {present['time']}"
    span = f"{counted(len(readings), 'reading')}, {readings[0]['time']} to {readings[-1]['time']}"
    return " ".join([f"ok: {latest}; {span}.", *outcome["warnings"]])
