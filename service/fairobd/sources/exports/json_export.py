"""An API's reply as rows. The longest list of records in it is taken for the data."""

from collections.abc import Iterator
from typing import Any

from fairobd.errors import UserError, excerpt
from fairobd.sources.exports.export import Export
from fairobd.sources.tables.sheet import Row

_DEEPEST = 6


def json_export(reply: Any, name: str) -> Export:
    records = max(_tables(reply, 0), key=len, default=[])
    if not records:
        said = reply.get("error") or reply.get("message") if isinstance(reply, dict) else None
        raise UserError(f"{name} holds no data{f': {excerpt(said, 200)}' if said else ''}.")
    flat = [dict(_leaves(record, "", 0)) for record in records]
    names = list(dict.fromkeys(key for record in flat for key in record))
    rows = [
        Row(line, [record.get(key, "") for key in names]) for line, record in enumerate(flat, 1)
    ]
    units = [value for key, value in _leaves(reply, "", 0) if "unit" in key.lower()]
    return Export(name, names, rows, titles=" ".join(f"[{unit}]" for unit in units))


def _tables(node: Any, depth: int) -> Iterator[list[dict[str, Any]]]:
    if depth > _DEEPEST:
        return
    if isinstance(node, list) and node and all(isinstance(item, dict) for item in node):
        if all(isinstance(item.get("metric"), dict) for item in node):
            yield _prometheus(node)
            return
        yield node
        if len(node) == 1:
            yield from _tables(node[0], depth + 1)
    elif isinstance(node, list) and node and all(_is_pair(item) for item in node):
        yield [{"time": time, "value": value} for time, value in node]
    elif isinstance(node, dict):
        lists = {
            k: v
            for k, v in node.items()
            if isinstance(v, list) and v and not isinstance(v[0], dict | list)
        }
        if len(lists) > 1 and len(set(map(len, lists.values()))) == 1:
            yield [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
        yield _by_fields(node.get("fields") or node.get("columns"), node.get("data"))
        for child in (child for key, child in node.items() if key not in ("fields", "columns")):
            yield from _tables(child, depth + 1)


def _prometheus(result: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Labels become columns, so that --where picks a series."""
    return [
        series["metric"] | {"time": point[0], "value": point[1]}
        for series in result
        for point in series.get("values") or [series.get("value")]
        if _is_pair(point)
    ]


def _by_fields(fields: Any, rows: Any) -> list[dict[str, Any]]:
    """Rows as bare lists, with their columns named beside them."""
    if not (isinstance(fields, list) and isinstance(rows, list)):
        return []
    names = [str(field.get("name") if isinstance(field, dict) else field) for field in fields]
    return [dict(zip(names, row, strict=False)) for row in rows if isinstance(row, list)]


def _is_pair(item: Any) -> bool:
    return isinstance(item, list) and len(item) == 2


def _leaves(node: Any, path: str, depth: int) -> Iterator[tuple[str, str]]:
    if isinstance(node, dict) and depth <= _DEEPEST:
        for key, child in node.items():
            yield from _leaves(child, f"{path}.{key}" if path else key, depth + 1)
    elif not isinstance(node, dict | list):
        yield path, "" if node is None else str(node)
