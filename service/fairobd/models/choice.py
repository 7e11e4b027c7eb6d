"""Which model a configuration describes."""

from importlib import import_module
from pkgutil import iter_modules

from fairobd import models
from fairobd.config.settings import Settings
from fairobd.inputs.signals import OPTIONAL, Signal
from fairobd.models.model import Model, signals_of_features

for _module in iter_modules(models.__path__):
    import_module(f"{models.__name__}.{_module.name}")


def model_for(settings: Settings) -> Model:
    """Choose the model. Every configuration has sites, so any other model's section wins."""
    present = [name for name in Model.by_section if getattr(settings, name, None)]
    return Model.by_section[min(present, key=lambda name: name == "site")](settings)


def all_signals() -> tuple[Signal, ...]:
    of_models = (each for model in Model.by_section.values() for each in model.signals)
    return (*of_models, *OPTIONAL, *signals_of_features())
