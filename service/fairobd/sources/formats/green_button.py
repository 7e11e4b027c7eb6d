"""Green Button, which is NAESB's ESPI in an Atom feed, as rows.

The readings are in IntervalBlock entries. Their unit is in a ReadingType entry, and a MeterReading
entry links the two.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from fairobd.errors import UserError
from fairobd.sources.exports.export import VALUE, Export
from fairobd.sources.exports.request import Request
from fairobd.sources.formats.xml_records import as_list
from fairobd.sources.tables.sheet import Row

_LABELS = ["channel", "flow direction", "commodity", "statistic", "accumulation", "quality"]
_NAMES = [*_LABELS, "start", "end", VALUE, "unit"]
_UNITS = {"72": "Wh", "38": "W", "61": "VA", "63": "VAr", "71": "VAh", "73": "VArh"}
_OTHER_UNITS = {"169": "therms", "42": "m3", "119": "ft3", "128": "gallons"}
# Quadrants 2 and 3 are fed into the grid. A total is the sum of both directions.
_DIRECTIONS = {"4": "net", "20": "total", "21": "total"}
_DIRECTIONS |= dict.fromkeys(("19", "10", "16", "17"), "reverse")
_QUALITIES = {"10": "questionable", "12": "forecast", "15": "normalized"}
_STATISTICS = dict.fromkeys(("0", "2", "12", "26"), "plain") | {"8": "maximum", "9": "minimum"}
_DRAWN = ("0", "8", "12", "37")  # The kinds for demand, energy and power, and not for losses.
_REGISTERS = ("1", "2", "3", "9")
_ELECTRICITY = ("0", "1", "2", "26")  # 0 means that no commodity is stated.


class _Entry(NamedTuple):
    content: dict[str, Any]
    addresses: set[str]  # Its own address, and that of its collection.
    related: set[str]


def green_button_export(tree: Any, name: str, request: Request) -> Export | None:
    if not isinstance(tree, dict):
        return None
    entries = [_entry(each) for each in as_list(tree.get("entry")) if isinstance(each, dict)]
    if not any("IntervalBlock" in entry.content for entry in entries):
        return None
    try:
        cells = list(_readings(entries, name))
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError):
        raise UserError(
            f"{name} is Green Button, but a reading lacks its time or value. Download it again."
        ) from None
    if not cells:
        raise UserError(f"{name} is Green Button, but holds no readings.")
    if request.timezone not in (None, "UTC") and any(map(_claims_no_offset, entries)):
        request.warnings.append(
            "Its times are read as UTC, as Green Button defines them. But it also says that local "
            "time is UTC, so check that a day's profile lies where you expect it."
        )
    request.allow_cells(len(_NAMES) * len(cells), name)
    rows = [Row(line, each) for line, each in enumerate(cells, 1)]
    return Export(name, _NAMES, rows, "Green Button", is_reply=True)


def _entry(entry: dict[str, Any]) -> _Entry:
    links = [link for link in as_list(entry.get("link")) if isinstance(link, dict)]

    def addresses(*relations: str) -> set[str]:
        return {str(link.get("href")) for link in links if link.get("rel") in relations}

    content = entry.get("content")
    content = content if isinstance(content, dict) else {}
    return _Entry(content, addresses("self", "up"), addresses("related"))


def _claims_no_offset(entry: _Entry) -> bool:
    parameters = entry.content.get("LocalTimeParameters")
    return isinstance(parameters, dict) and parameters.get("tzOffset") == "0"


def _readings(entries: list[_Entry], name: str) -> Iterator[list[str]]:
    kinds = [entry for entry in entries if "ReadingType" in entry.content]
    channels = [entry for entry in entries if "MeterReading" in entry.content]
    for entry in entries:
        if "IntervalBlock" not in entry.content:
            continue
        channel = next((each for each in channels if _is_within(entry, each)), None)
        linked = [kind for kind in kinds if channel and kind.addresses & channel.related] or kinds
        if any(kind.content != linked[0].content for kind in linked):
            raise UserError(f"{name} has several ReadingTypes, and no link says which one applies.")
        kind = linked[0].content["ReadingType"] if linked else {}
        number = channels.index(channel) + 1 if channel else 0
        for block in as_list(entry.content["IntervalBlock"]):
            yield from _rows_of(block, kind, number)


def _is_within(block: _Entry, channel: _Entry) -> bool:
    if block.addresses & channel.related:
        return True
    own = max(channel.addresses, key=len, default=None)
    return own is not None and any(each.startswith(f"{own}/") for each in block.addresses)


def _rows_of(block: dict[str, Any], kind: dict[str, Any], channel: int) -> Iterator[list[str]]:
    code = kind.get("uom", "")
    is_electricity = kind.get("commodity", "0") in _ELECTRICITY and code not in _OTHER_UNITS
    is_drawn = (kind.get("kind") or "0") in _DRAWN or not is_electricity
    labels = [
        str(channel),
        _DIRECTIONS.get(kind.get("flowDirection", ""), "forward"),
        "electricity" if is_electricity else "other",
        _STATISTICS.get(kind.get("dataQualifier") or "0", "other") if is_drawn else "other",
        # Utilities also put these codes on intervals, so the values must bear this label out.
        "cumulative" if kind.get("accumulationBehaviour") in _REGISTERS else "",
    ]
    unit = (_UNITS | _OTHER_UNITS).get(code, f"uom {code}" if code else "")
    factor = 10.0 ** int(kind.get("powerOfTenMultiplier") or 0)
    for position, reading in enumerate(as_list(block.get("IntervalReading"))):
        period = reading.get("timePeriod", {})
        seconds = int(period.get("duration") or kind["intervalLength"])
        start = int(period.get("start") or int(block["interval"]["start"]) + position * seconds)
        value = f"{float(reading['value']) * factor:.14e}" if reading.get("value") else ""
        yield [*labels, _quality(reading, kind), str(start), str(start + seconds), value, unit]


def _quality(reading: dict[str, Any], kind: dict[str, Any]) -> str:
    own = [each.get("quality") for each in as_list(reading.get("ReadingQuality"))]
    codes = own or [kind.get("defaultQuality")]
    return next((_QUALITIES[code] for code in codes if code in _QUALITIES), "good")
