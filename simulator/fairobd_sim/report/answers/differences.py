"""Names the settings in which two configurations differ."""

from collections.abc import Iterator
from typing import Any

from fairobd.config.feeds import TariffFeed
from fairobd.config.file import Config


def differences(first: Config, second: Config) -> list[str]:
    """Only settings that can change a replay count. A named table goes by its name."""
    return list(_paths(_document(first), _document(second), ""))


def own_tariffs(config: Config, other: Config) -> list[str]:
    """The series for which `config` has a tariff or a constant that `other` does not share."""
    tariffs = (feed for feed in config.sources if isinstance(feed, TariffFeed))
    return list(dict.fromkeys(feed.series for feed in tariffs if feed not in other.sources))


def _document(config: Config) -> dict[str, Any]:
    tariffs: dict[str, list[Any]] = {}
    for feed in (each for each in config.feed if isinstance(each, TariffFeed)):
        tariffs.setdefault(feed.series, []).append(feed.model_dump(mode="json"))
    return config.settings.model_dump(mode="json") | {"feed": tariffs}


def _paths(first: Any, second: Any, path: str) -> Iterator[str]:
    first, second = _by_name(first), _by_name(second)
    if isinstance(first, dict) and isinstance(second, dict):
        for key in first | second:
            yield from _paths(first.get(key), second.get(key), f"{path}.{key}" if path else key)
    elif first != second:
        yield path


def _by_name(value: Any) -> Any:
    if isinstance(value, list) and all(isinstance(x, dict) and "name" in x for x in value):
        return {each["name"]: each for each in value}
    return value
