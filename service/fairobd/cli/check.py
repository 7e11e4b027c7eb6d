"""What `fairobd check` says about a valid configuration."""

import asyncio
import time

from fairobd.adapters.mqtt import Topics, check_credentials
from fairobd.cli.output import console, table
from fairobd.config.feeds import Feed
from fairobd.config.file import Config
from fairobd.inputs.messages import parse_readings
from fairobd.sources.feeds.fetching import FeedError
from fairobd.sources.feeds.poller import Poller
from fairobd.store.database import Database
from fairobd.times import format_duration, format_time
from fairobd.views.proven_ratio import proven_ratio


def print_summary(config: Config) -> None:
    check_credentials(config.mqtt)
    store = Database(config, writable=False).name
    fleet, topics, out = config.fleet, Topics(config), console()
    out.print(f"The configuration of {fleet.name} is valid.\n")
    rows = [(site.name, site.capacity, site.pue, site.minimum) for site in config.site]
    out.print(table(["site", "capacity", "PUE", "minimum"], rows))
    for line in config.model.describe():
        out.print(line)
    out.print(
        f"\nPolicy: {config.policy.kind}, every {format_duration(fleet.round)} on the "
        f"{config.inputs.clock} clock, in episodes of {format_duration(fleet.episode)}\n"
        f"Broker: {config.mqtt.address}, reading {topics.inputs}# and writing {topics.outputs}#\n"
        f"Store:  {store}\n\n{proven_ratio(config.model)}"
    )
    if config.feed and config.inputs.clock == "event":
        out.print("Its feeds do not run on the event clock.")


def try_feeds(config: Config) -> bool:
    """Whether all of them work."""

    async def attempt(feed: Feed) -> tuple[bool, str]:
        poller = Poller(feed, config.model)
        try:
            payload = await poller.fetch()
        except FeedError as error:
            return False, f"failed: {error}"
        readings = sorted(
            parse_readings(feed.series, poller.signal, payload, config), key=lambda r: r.time
        )
        present = next((r for r in reversed(readings) if r.time <= time.time()), readings[0])
        latest = f"{present.value:g} at {format_time(present.time)}"
        span = f"{format_time(readings[0].time)} to {format_time(readings[-1].time)}"
        return True, f"ok: {latest}; {len(readings)} readings, {span}"

    async def all_at_once() -> list[tuple[bool, str]]:
        return await asyncio.gather(*map(attempt, config.feed))

    outcomes = asyncio.run(all_at_once())
    rows = [(f.series, f.kind, said) for f, (_, said) in zip(config.feed, outcomes, strict=True)]
    console().print("", table(["feed", "kind", "result"], rows) if rows else "It has no feeds.")
    return all(works for works, _ in outcomes)
