"""Lets the features add keys to the settings, although the settings do not import them."""

from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any, ClassVar, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    create_model,
    model_validator,
)
from pydantic.fields import FieldInfo

from fairobd.config.fields import Section


def registered_features() -> tuple[Any, ...]:
    """Every feature's class. They import most of the package, so they are loaded on first use."""
    found: tuple[Any, ...] = import_module("fairobd.features").FEATURES
    return found


class AddedTable(Section):
    """A table that is the value of a feature's key."""

    model_config = ConfigDict(defer_build=False)  # Else pydantic before 2.14 cannot write it out.


class Extensible(Section):
    """A table that also takes the keys which features declare. Any other key is still refused."""

    model_config = ConfigDict(extra="allow")
    declared_in: ClassVar[str]  # The attribute of a `Feature` that has its keys for this table.

    @classmethod
    def added_keys(cls) -> type[Section]:
        return _combined(registered_features(), cls.declared_in)

    def added(self, key: str) -> Any:
        """The value of a feature's key."""
        return getattr(self, key)

    @model_validator(mode="wrap")
    @classmethod
    def _with_added_keys(
        cls, given: Any, validate: Callable[[Any], Self], info: ValidationInfo
    ) -> Self:
        if not isinstance(given, dict):
            return validate(given)
        fields = cls.model_fields
        own = {key: value for key, value in given.items() if key in fields}
        others = {key: value for key, value in given.items() if key not in fields}
        try:
            added = cls.added_keys().model_validate(others, context=info.context)
        except ValidationError as error:
            findings: list[Any] = error.errors()
            try:  # The user should see the mistakes in the table's own keys too.
                validate(own)
            except ValidationError as own_error:
                findings += own_error.errors()
            raise ValidationError.from_exception_data(cls.__name__, findings) from None
        return validate(own | dict(added))


def keys_of(table: type[BaseModel]) -> dict[str, FieldInfo]:
    """All the keys that a table takes, with any that features add."""
    added = table.added_keys().model_fields if issubclass(table, Extensible) else {}
    return table.model_fields | added


@cache
def _combined(features: tuple[Any, ...], attribute: str) -> type[Section]:
    declared = filter(None, (getattr(feature, attribute) for feature in features))
    return create_model("AddedKeys", __base__=(*declared, Section))
