"""Reads one tariff from a file. Whatever its spelling, its fields come out with the API's names."""

import json
import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fairobd.errors import Refused, excerpt, some
from fairobd.text import read_text

_MOST_BYTES = 16 << 20
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
_MONGO_NUMBERS = ("$numberint", "$numberlong", "$numberdouble", "$numberdecimal")
# Names in the bulk download and in older replies, where they differ by more than their case.
_API_NAMES = {
    "utilityname": "utility",
    "ratename": "name",
    "effectivedate": "startdate",
    "energyratestrux": "energyratestructure",
    "energyweekdaysched": "energyweekdayschedule",
    "energyweekendsched": "energyweekendschedule",
    "demandratestrux": "demandratestructure",
    "demandweekdaysched": "demandweekdayschedule",
    "demandweekendsched": "demandweekendschedule",
    "demandrateunits": "demandrateunit",
    "flatdemandstrux": "flatdemandstructure",
    "flatdemandunits": "flatdemandunit",
    "coincidentratestrux": "coincidentratestructure",
    "coincidentsched": "coincidentrateschedule",
    "coincidentrateunits": "coincidentrateunit",
    "demandreactpwrcharge": "demandreactivepowercharge",
    "energykeyvals": "energyattrs",
    "demandkeyvals": "demandattrs",
    "fixedkeyvals": "fixedattrs",
    **dict.fromkeys(("demandmin", "mindemand"), "peakkwcapacitymin"),
    **dict.fromkeys(("demandmax", "maxdemand"), "peakkwcapacitymax"),
    **dict.fromkeys(("energymin", "minenergy"), "peakkwhusagemin"),
    **dict.fromkeys(("energymax", "maxenergy"), "peakkwhusagemax"),
}


class Record(dict[str, Any]):
    """A tariff, or an object within one."""

    def __init__(self) -> None:
        super().__init__()
        self.spelling: dict[str, str] = {}  # How the file names each field.


def read_record(path: Path) -> Record:
    found = _parsed(read_text(path, _MOST_BYTES))
    if isinstance(found, str):  # A reply that a program saved as one JSON string.
        found = _parsed(found)
    if isinstance(found, dict) and "error" in found:
        error = found["error"]
        message = error.get("message") if isinstance(error, dict) else error
        raise Refused(f"it is an error from the API, {excerpt(message, 120)}. Fetch it again")
    if isinstance(found, dict) and "items" in found:
        found = found["items"]
    records = found if isinstance(found, list) else [found]
    if not records or not all(isinstance(record, dict) for record in records):
        raise Refused("it holds no tariff. Fetch one with getpage=<its label> and detail=full")
    if len(records) > 1:
        names = some(excerpt(text_of(record.get("name"))) for record in records)
        raise Refused(f"it holds {len(records)} tariffs ({names}). Save one in a file of its own")
    record: Record = records[0]
    return record


def _parsed(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_object, parse_int=float)
    except RecursionError:
        raise Refused("it is nested too deeply to be a tariff") from None
    except json.JSONDecodeError as error:
        if error.msg == "Extra data" and text[error.pos] == "{":
            raise Refused("it holds several tariffs. Save one in a file of its own") from None
        raise Refused(
            f"it is not valid JSON: {error.msg}, line {error.lineno}, column {error.colno}. "
            "Correct that place, or fetch the tariff with format=json"
        ) from None


def _object(pairs: Iterable[tuple[str, Any]]) -> Any:
    """Takes off MongoDB's wrappers, and drops the fields that are empty."""
    fields = Record()
    for key, value in pairs:
        name = re.sub(r"[\s_-]", "", key.lower())
        name = _API_NAMES.get(name, name)
        if name in _MONGO_NUMBERS:
            return number(value, key, infinite_too=True)
        if name in ("$oid", "$date"):
            return value
        if name in ("energyratetiers", "demandratetiers", "flatdemandtiers", "coincidentratetiers"):
            return value  # The API gives a period as the bare list of its tiers.
        if isinstance(value, str):
            value = value.strip()
        if value in (None, "", [], {}) and name != "items":
            continue
        if name in fields and fields[name] != value and name not in ("name", "startdate"):
            raise Refused(f"it gives {excerpt(name)} twice, with different values. Remove one")
        fields[name], fields.spelling[name] = value, key
    return fields


def number(value: object, place: str, infinite_too: bool = False) -> float:
    if isinstance(value, str):
        text = value.strip().removeprefix("$")
        if _NUMBER.fullmatch(text) or text == "Infinity":
            value = float(text)
    if isinstance(value, float) and (math.isfinite(value) or (infinite_too and value > 0)):
        return value
    raise Refused(f"{place} is {excerpt(value)}, but must be a number like 1500.25")


def number_in(record: Record, name: str) -> float:
    """The field as a number, or zero if it is missing."""
    return number(record.get(name, 0.0), name)


def twelve(value: object, place: str) -> list[Any]:
    if not isinstance(value, list) or len(value) != 12:
        raise Refused(f"{place} must be a list of 12, one for each month")
    return value


def text_of(value: object) -> str:
    """The value as one line without control characters, safe for a message or a comment."""
    if isinstance(value, float):
        return f"{value:.12g}"
    text = "" if value is None else str(value)
    return " ".join("".join(each if each.isprintable() else " " for each in text).split())


def says_something(value: object) -> bool:
    """Whether the value holds anything but zeros and blanks."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        return any(map(says_something, value))
    if isinstance(value, str) and _NUMBER.fullmatch(value.strip()):
        return float(value) != 0
    return bool(value)
