"""Which model a configuration describes."""

from typing import TypeAlias

from fairobd.config.settings import Settings
from fairobd.models.fleet import FleetModel

Model: TypeAlias = FleetModel


def model_for(settings: Settings) -> Model:
    return FleetModel(settings)


def column_name(series: str) -> str:
    """What a trace calls the series that topics call price/texas."""
    return series.replace("/", ":", 1)
