"""What `fairobd check` says about a valid configuration."""

from fairobd.adapters.mqtt import Topics, check_credentials
from fairobd.adapters.store.database import Database
from fairobd.cli.output import console, table
from fairobd.config.file import Config
from fairobd.control.guarantee import guarantee
from fairobd.times import format_duration


def print_summary(config: Config) -> None:
    check_credentials(config.mqtt)
    store = Database(config, writable=False).name
    fleet, topics, out = config.fleet, Topics(config), console()
    out.print(f"The configuration of {fleet.name} is valid.\n")
    rows = [(site.name, site.capacity, site.pue, site.minimum) for site in config.site]
    out.print(table(["site", "capacity", "PUE", "minimum"], rows))
    for community in config.community:
        shares = [(s.shares.get(community.name), s.name) for s in config.site]
        parts = ", ".join(f"{share:.0%} of {site}" for share, site in shares if share)
        out.print(f"The community {community.name} bears {parts or 'nothing'}.")
    if config.region:
        out.print(f"It is a pool for {', '.join(region.name for region in config.region)}.")
    out.print(
        f"\nPolicy: {config.policy.kind}, every {format_duration(fleet.round)} on the "
        f"{config.inputs.clock} clock, in episodes of {format_duration(fleet.episode)}\n"
        f"Broker: {config.mqtt.address}, reading {topics.inputs}# and writing {topics.outputs}#\n"
        f"Store:  {store}\n\n{guarantee(config)}"
    )
