"""Reads the series in an MQTT message that another program publishes in its own format."""

import re
from typing import NamedTuple

from fairobd.inputs.series import Reading
from fairobd.sources.exports.columns import in_one_unit, numbers_in, value_columns
from fairobd.sources.exports.export import Export
from fairobd.sources.exports.publishers import with_habits
from fairobd.sources.exports.request import Kind, Request
from fairobd.sources.exports.rows import is_wanted
from fairobd.sources.exports.series.levels import Part
from fairobd.sources.exports.values import parts_of
from fairobd.sources.feeds.fetching import FeedError
from fairobd.sources.formats.error_replies import refuse_bare_codes
from fairobd.sources.formats.json_records import has_tables, leaves, refuse_error_reply
from fairobd.sources.formats.opening import export_from, parse_json
from fairobd.sources.tables.sheet import Row
from fairobd.text import decode

MOST_MESSAGE_BYTES = 1 << 16
_NAME = "the message"
# Fields that say which meter or pod a message is from, where several share a topic.
_SENDER = re.compile(
    r"tags\..+|(.+\.)?(meter|device|host|pod|sensor|serial|channel|entity|instance)(_?(id|name))?|name",
    re.IGNORECASE,
)


class Message(NamedTuple):
    parts: list[Part]  # Empty if the message does not match `where`.
    request: Request  # With the habits of its publisher.
    is_timed: bool  # Else it is a sample of the present.


def read_message(data: bytes, request: Request, now: float) -> Message:
    if len(data) > MOST_MESSAGE_BYTES:
        raise FeedError(f"the message is larger than {MOST_MESSAGE_BYTES >> 10} KiB")
    text = decode(data, _NAME).strip()
    parsed = parse_json(text, _NAME) if text.startswith(("{", "[")) else None
    if parsed is None and "\n" not in text and not text.startswith("<"):
        parsed = {request.column or "value": text.strip('"')}
    is_timed = not isinstance(parsed, dict) or has_tables(parsed)
    if is_timed:
        export = export_from(data, _NAME, request)
    else:
        cells = leaves(parsed or {})
        export = Export(_NAME, list(cells), [Row(1, list(cells.values()))], is_reply=True)
    if not is_wanted(export, request):
        return Message([], request, is_timed)
    request = with_habits(export, request)
    if is_timed:
        parts = parts_of(export, request)
    else:
        refuse_error_reply(parsed, _NAME, nested_too=not request.column)
        refuse_bare_codes(parsed, cells, _NAME, request.column)
        parts = [_sample(export, i, request, now) for i in value_columns(export, (), request)]
    return Message([_with_sender(part) for part in parts], request, is_timed)


def _sample(export: Export, index: int, request: Request, now: float) -> Part:
    if not export.has_values(index) and request.kind is not Kind.LIMIT:
        raise FeedError(f"the message gives no value, but {export.rows[0].cells[index]!r}")
    numbers, unit = in_one_unit(export, index, *numbers_in(export, index, (), request), request)
    start = now - request.period if request.period and request.stamps == "end" else now
    labels = dict(zip(export.names, export.rows[0].cells, strict=True))
    del labels[export.names[index]]
    return Part(_NAME, export.names[index], labels, [Reading(start, float(numbers[0]))], unit)


def _with_sender(part: Part) -> Part:
    senders = sorted(cell for key, cell in part.labels.items() if _names_sender(key, cell))
    return part._replace(name=" ".join([*senders, part.name]))


def _names_sender(key: str, cell: str) -> bool:
    if key.lower() == "id":  # An ID with a long number identifies the message.
        return not (cell.isdecimal() or re.search(r"[\da-f]{6}|\d{3}", cell))
    return bool(_SENDER.fullmatch(key))
