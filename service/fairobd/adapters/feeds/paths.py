"""Picks values out of a reply by a path such as data[*].price."""

import re
from typing import Any

from fairobd.adapters.feeds.web import FeedError


def pick(reply: Any, path: str) -> list[Any]:
    """Nulls are kept, unlike in JMESPath, so that times and values stay in step."""
    found = [reply]
    for key in re.findall(r"[^.\[\]]+", path.removeprefix("$")):
        try:
            found = [child for node in found for child in _children(node, key)]
        except (LookupError, TypeError, ValueError):
            raise FeedError(f"the reply has no {key!r} on the path {path}") from None
    return found


def _children(node: Any, key: str) -> list[Any]:
    if isinstance(node, list):
        return node if key == "*" else [node[int(key)]]
    if not isinstance(node, dict):
        raise TypeError
    return list(node.values()) if key == "*" else [node[key]]
