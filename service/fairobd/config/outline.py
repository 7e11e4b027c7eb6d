"""A configuration's names and units, for a command that must not load the models to check it."""

import os
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from fairobd.config.text import toml_in
from fairobd.errors import UserError

DEFAULT_NAME = "fairobd.toml"


class Outline(NamedTuple):
    path: Path
    names: dict[str, list[str]]  # By their table, such as site.
    mw_per_unit: float
    carbon_price: float | None
    currency: str


def read_outline(named: Path | None, trace: Path | None) -> Outline | None:
    """Read the outline of the named configuration file.

    If none is named, try fairobd.toml in this folder, then beside the trace, or return None.
    """
    near = [Path(DEFAULT_NAME), *([trace.parent / DEFAULT_NAME] if trace else [])]
    path = named or next(filter(Path.is_file, near), None)
    if path is None:
        return None
    try:
        document = tomllib.loads(toml_in(path))
    except (UserError, ValueError, RecursionError):
        if named:
            raise UserError(f"{path} cannot be read. `fairobd check` says why.") from None
        return None
    names = {
        table: [
            str(entry["name"]) for entry in entries if isinstance(entry, dict) and "name" in entry
        ]
        for table, entries in document.items()
        if isinstance(entries, list)
    }
    mw_per_unit = _positive(document, "fleet", "mw_per_unit") or 1.0
    carbon_price = _positive(document, "inputs", "carbon_price")
    currency = str(_setting(document, "fleet", "currency") or "USD")
    return Outline(path, names, mw_per_unit, carbon_price, currency)


def _setting(document: dict[str, Any], table: str, key: str) -> Any:
    try:
        return os.environ.get(f"FAIROBD_{table}__{key}".upper()) or document[table][key]
    except (LookupError, TypeError):
        return None


def _positive(document: dict[str, Any], table: str, key: str) -> float | None:
    try:
        number = float(_setting(document, table, key))
    except (TypeError, ValueError):
        return None
    return number if number > 0 else None
