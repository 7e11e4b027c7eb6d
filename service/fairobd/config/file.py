"""Reads a configuration: the file, then the environment, then --set, each over the one before."""

import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self, get_origin

from pydantic import Field, ValidationError, model_validator

from fairobd.config.complaints import describe
from fairobd.config.extensible import keys_of
from fairobd.config.feeds import Feed, MqttFeed, ReadByTheReader, TariffFeed, is_fee, is_forecast
from fairobd.config.fields import Amount, Section, Whole
from fairobd.config.services import Http, Listener, Mqtt, Store
from fairobd.config.settings import Settings
from fairobd.config.text import toml_in
from fairobd.errors import Refused, UserError, did_you_mean, excerpt
from fairobd.inputs.signals import hint_on_workload
from fairobd.models.choice import model_for
from fairobd.models.model import Model

_PREFIX = "FAIROBD_"


class Benchmark(Section):
    """Turns the simulator's `opt` into (R, δ)-OPT."""

    frame: Annotated[Whole, Field(ge=1)] | None = None
    deviation: Amount | None = None

    @model_validator(mode="after")
    def _deviation_has_a_frame(self) -> Self:
        if self.deviation is not None and self.frame is None:
            raise ValueError("a deviation needs a frame, such as benchmark.frame=24")
        return self


class Config(Settings):
    benchmark: Benchmark = Field(default_factory=Benchmark)
    mqtt: Mqtt = Field(default_factory=Mqtt)
    http: Http = Field(default_factory=Http)
    haproxy: Listener | None = None
    # Validated even when absent, since the default file lies beside the configuration.
    store: Store = Field(default={}, validate_default=True)

    @model_validator(mode="after")
    def _each_feed_has_a_series(self) -> Self:
        known = self.model.columns.signal_of
        for feed in self.feed:
            if feed.series not in known:
                hint = hint_on_workload(feed.series, self) or did_you_mean(feed.series, known)
                hint = hint or " Write it like price/<site>."
                raise ValueError(f"a feed is for {excerpt(feed.series)}, which is no input.{hint}")
            if isinstance(feed, MqttFeed) and feed.topic.startswith(f"fairobd/{self.fleet.name}/"):
                raise ValueError(f"the feed for {feed.series} names one of the fleet's own topics")
        return self

    @model_validator(mode="after")
    def _only_amounts_add_up(self) -> Self:
        for feed in self.feed:
            adds_up = isinstance(feed, ReadByTheReader) and (feed.counter or feed.sum)
            if adds_up and not self.model.columns.signal_of[feed.series].adds_up:
                raise ValueError(
                    f"counter and sum are for a workload, a load or usage, not for {feed.series}"
                )
        return self

    @model_validator(mode="after")
    def _feeds_suit_curves(self) -> Self:
        for feed in self.feed:
            is_a_curve = feed.series in self.model.columns.curves
            if is_forecast(feed) and not is_a_curve:
                raise ValueError(f"forecast = true is for a grid's load, not for {feed.series}")
            if is_a_curve and feed.kind in ("constant", "tariff", "watttime"):
                raise ValueError(
                    f"a {feed.kind} feed cannot give {feed.series}; use table, json, prometheus "
                    "or mqtt"
                )
        return self

    @model_validator(mode="after")
    def _periods_have_a_zone(self) -> Self:
        for feed in (each for each in self.feed if isinstance(each, TariffFeed)):
            site = self.site_of(feed.series)
            if feed.periods and not (feed.timezone or (site and site.timezone)):
                raise ValueError(
                    f"the feed for {feed.series}: periods need a timezone, such as "
                    '"America/Chicago", in the feed or in its site'
                )
        return self

    @model_validator(mode="after")
    def _fees_are_on_rates(self) -> Self:
        columns = self.model.columns
        for fee in self.fees:
            if fee.series not in columns.index or fee.series in columns.demand_series:
                raise ValueError(
                    f"add = true is for a price or a health rate, not for {fee.series}"
                )
            values = [fee.value, *(period.value for period in fee.periods)]
            if min(values) < 0 and not columns.signal_of[fee.series].signed:
                raise ValueError(f"the fee on {fee.series} is negative, which only a price may be")
        try:
            _ = self.model.fees
        except Refused as refusal:
            raise ValueError(f"a feed with add = true: {refusal}") from None
        return self

    @model_validator(mode="after")
    def _the_model_can_plan(self) -> Self:
        if self.policy.kind == "planner" and not self.model.can_plan:
            raise ValueError('the planner is for fleets; give a pool policy.kind = "fairobd"')
        return self

    @model_validator(mode="after")
    def _a_shadow_moves_no_traffic(self) -> Self:
        if self.haproxy and self.mqtt.shadow:
            raise ValueError("a shadow must not steer HAProxy; remove [haproxy]")
        return self

    @model_validator(mode="after")
    def _haproxy_has_traffic_to_move(self) -> Self:
        if self.haproxy and self.is_loadless:
            raise ValueError("no site has a capacity, so HAProxy gets no weights; remove [haproxy]")
        return self

    @model_validator(mode="after")
    def _a_plan_fits_in_the_lease(self) -> Self:
        if self.store.file is None and self.planner.time_limit > 3:
            raise ValueError(
                'on PostgreSQL, planner.time_limit is at most "3s", or the lease expires'
            )
        return self

    @cached_property
    def settings(self) -> Settings:
        """The settings that are stored with a decision.

        Only fees are kept from the feeds: the other feeds shape no decision and may hold secrets.
        """
        tables = {name: getattr(self, name) for name in keys_of(Settings)}
        return Settings(**tables | {"feed": self.fees})

    @property
    def sources(self) -> list[Feed]:
        """The feeds that give readings."""
        return [feed for feed in self.feed if not is_fee(feed)]

    @cached_property
    def model(self) -> Model:
        return model_for(self.settings)


def load_config(
    path: Path, assignments: Sequence[str] = (), environment: Mapping[str, str] = os.environ
) -> Config:
    if not path.exists():
        raise UserError(f"{path} does not exist. Name one with --config, or run `fairobd init`.")
    return config_from(_parse(path), path, assignments, environment)


def config_from(
    document: dict[str, Any],
    path: Path,
    assignments: Sequence[str],
    environment: Mapping[str, str],
) -> Config:
    sources: dict[str, str] = {}
    for source, keys, value in _from_environment(environment) + _from_options(assignments):
        sources[_assign(document, keys, value, source)] = source
    try:
        return Config.model_validate(document, context={"folder": path.absolute().parent})
    except ValidationError as error:
        raise UserError(describe(error, Config, document, str(path), sources)) from None


def _parse(path: Path) -> dict[str, Any]:
    text = toml_in(path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise UserError(f"{path} is nested too deeply to be a configuration.") from None
    except ValueError as error:
        raise UserError(f"{path} is not valid TOML: {error}. {_hint(text, error)}") from None


def _hint(text: str, error: ValueError) -> str:
    """The line itself is not quoted, since it may hold a password."""
    place = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    if re.search("[“”„‘’]", line):
        return 'Use straight quotes (") in place of the curly ones.'
    if re.search(r"=\s*\d+,\d", line):
        return "Write numbers with a decimal point and no comma, like 1500.25."
    if "\\" in line:
        return "Put a path with backslashes in single quotes."
    return 'Each line is a [table] or key = value, with text in quotes, like round = "1h".'


def _from_environment(environment: Mapping[str, str]) -> list[tuple[str, list[str], str]]:
    # Ignore names without "__": Kubernetes sets FAIROBD_PORT and the like for a service.
    return [
        (name, name.removeprefix(_PREFIX).lower().split("__"), value)
        for name, value in sorted(environment.items())
        if name.startswith(_PREFIX) and "__" in name
    ]


def _from_options(assignments: Sequence[str]) -> list[tuple[str, list[str], str]]:
    options = []
    for assignment in assignments:
        key, equals, value = (part.strip() for part in assignment.partition("="))
        keys = key.split(".")
        if not equals or len(keys) < 2:
            raise UserError(f"--set {excerpt(key)} must look like --set policy.kind=robd.")
        if _is_a_list(keys[0]) and len(keys) > 3:
            keys = [keys[0], ".".join(keys[1:-1]), keys[-1]]  # A name may hold dots.
        options.append((f"--set {key}", keys, value))
    return options


def _assign(document: dict[str, Any], keys: list[str], value: str, source: str) -> str:
    """Put the value in the document, and return the path by which pydantic will call it."""
    table: Any = document
    path = []
    for key in keys[:-1]:
        if isinstance(table, list):
            path.append(str(index := _index_of(table, key, source)))
            table = table[index]
        elif isinstance(table, dict):
            path.append(key)
            table = table.setdefault(key, [] if _is_a_list(key) else {})
    if not isinstance(table, dict):
        raise UserError(f"{source} names no setting. Keys look like cost.norm or site.NAME.pue.")
    value = value.rstrip("\r\n")  # A secret that was read from a file often ends in a newline.
    table[keys[-1]] = _literal(value) if "password" not in keys[-1] else value
    return ".".join([*path, keys[-1]])


def _is_a_list(table: str) -> bool:
    field = keys_of(Config).get(table)
    return field is not None and get_origin(field.annotation) is tuple


def _index_of(tables: list[Any], key: str, source: str) -> int:
    names = [str(table.get("name")) if isinstance(table, dict) else "" for table in tables]
    for spelling in (names, [name.lower() for name in names], list(map(str, range(len(names))))):
        if key in spelling:
            return spelling.index(key)
    raise UserError(f"{source}: no entry is named {key!r}.{did_you_mean(key, names)}")


def _literal(value: str) -> Any:
    """Quotes, arrays and tables are read as TOML. The rest stays text, for pydantic to convert."""
    try:
        return tomllib.loads(f"value = {value}")["value"] if value[:1] in "\"'[{" else value
    except (ValueError, RecursionError):
        return value
