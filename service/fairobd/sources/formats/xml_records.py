"""XML as the objects and lists of JSON. No entity is expanded and nothing is fetched."""

import io
import re
from datetime import datetime, timedelta
from typing import Any
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from fairobd.errors import UserError, excerpt
from fairobd.times import parse_duration

_DEEPEST, _MOST_ELEMENTS = 24, 2_000_000
# The parser keeps a copy of a namespace for each name in it.
_LONG_NAMESPACE = re.compile(r"""xmlns[^\s=]{0,100}\s*=\s*("[^"]{1001}|'[^']{1001})""")
_RESOLUTION = re.compile(r"P(?:T(\d{1,4})([MH])|(\d{1,3})(D))")


def xml_tree(text: str, name: str) -> Any:
    if re.match(r"\s*(<\?xml[^>]*>\s*)?<(!doctype html|html)", text[:500], re.IGNORECASE):
        raise UserError(f"{name} is a web page. Download the data itself, such as its CSV form.")
    if _LONG_NAMESPACE.search(text):
        raise UserError(f"{name} has a namespace past the limit of 1,000 characters.")
    opened: list[dict[str, Any]] = [{}]
    try:
        events = iterparse(io.StringIO(text.lstrip()), ("start", "end"), forbid_dtd=True)
        for count, (event, element) in enumerate(events):
            if len(opened) > _DEEPEST or count > 2 * _MOST_ELEMENTS:
                raise UserError(
                    f"{name} is past the limit of {_DEEPEST} levels or {_MOST_ELEMENTS:,} elements."
                )
            if event == "start":
                opened.append({_local(key): value for key, value in element.attrib.items()})
                continue
            fields, content = opened.pop(), (element.text or "").strip()
            if fields and content:
                fields["text"] = content
            _add(opened[-1], _local(element.tag), _with_timed_points(fields) or content)
            element.clear()
    except DefusedXmlException:
        raise UserError(f"{name} has a DTD, which is not read. Remove its DOCTYPE.") from None
    except (ParseError, ValueError, LookupError, TypeError, OverflowError) as error:
        raise UserError(f"{name} is not XML that can be read: {error}.") from None
    return next(iter(opened[0].values()))


def _local(tag: str) -> str:
    return tag.rpartition("}")[2]


def _add(parent: dict[str, Any], tag: str, child: Any) -> None:
    if tag not in parent:
        parent[tag] = [child] if tag == "TimeSeries" else child
    elif isinstance(parent[tag], list):
        parent[tag].append(child)
    else:
        parent[tag] = [parent[tag], child]


def _with_timed_points(series: dict[str, Any]) -> dict[str, Any]:
    """In the market documents of IEC 62325, a point has only its position in a period."""
    periods = as_list(series.get("Period"))
    if not (periods and all(isinstance(each, dict) and "resolution" in each for each in periods)):
        return series
    repeats = series.get("curveType") == "A03"  # A03 omits a point that repeats the previous one.
    for period in periods:
        step = _step(period["resolution"])
        start, end = (
            datetime.fromisoformat(period["timeInterval"][key]) for key in ("start", "end")
        )
        points = period["Point"] = as_list(period.get("Point"))
        points.sort(key=lambda point: int(point["position"]))
        starts = [start + (int(point.pop("position")) - 1) * step for point in points]
        for point, begins, following in zip(points, starts, [*starts[1:], end], strict=False):
            ends = following if repeats else begins + step
            point |= {"start": begins.isoformat(), "end": ends.isoformat()}
    return series | {"Period": periods}


def _step(resolution: str) -> timedelta:
    match = _RESOLUTION.fullmatch(resolution)
    if not match:
        raise ValueError(f"the resolution {excerpt(resolution)} is not in minutes, hours or days")
    return timedelta(seconds=parse_duration("".join(filter(None, match.groups()))))


def as_list(item: Any) -> list[Any]:
    """The item as a list. The tree holds an element that occurs only once without a list."""
    return item if isinstance(item, list) else [item] if item else []
