"""What `fairobd check` says about a valid configuration."""

from fairobd.adapters.mqtt import Topics, check_credentials
from fairobd.adapters.store.database import Database
from fairobd.cli.output import console, table
from fairobd.config.file import Config
from fairobd.times import format_duration


def print_summary(config: Config) -> None:
    check_credentials(config.mqtt)
    store = Database(config, writable=False).name
    fleet, topics, out = config.fleet, Topics(config), console()
    out.print(f"The configuration of {fleet.name} is valid.\n")
    rows = [(site.name, site.capacity, site.pue, site.minimum) for site in config.site]
    out.print(table(["site", "capacity", "PUE", "minimum"], rows))
    out.print(
        f"\nPolicy: {config.policy.kind}, every {format_duration(fleet.round)} on the "
        f"{config.inputs.clock} clock, in episodes of {format_duration(fleet.episode)}\n"
        f"Broker: {config.mqtt.address}, reading {topics.inputs}# and writing {topics.outputs}#\n"
        f"Store:  {store}"
    )
