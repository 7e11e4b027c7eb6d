"""Which model a configuration describes."""

from typing import TypeAlias

from fairobd.config.settings import Settings
from fairobd.models.fleet import FleetModel
from fairobd.models.pool import PoolModel

Model: TypeAlias = FleetModel | PoolModel


def model_for(settings: Settings) -> Model:
    return PoolModel(settings) if settings.region else FleetModel(settings)


def column_name(series: str) -> str:
    """What a trace calls the series that topics call price/texas."""
    return series.replace("/", ":", 1)
