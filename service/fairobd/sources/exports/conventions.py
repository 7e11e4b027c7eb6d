"""What two publishers leave unsaid in their files. Their columns give them away."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

from fairobd.sources.exports.export import Export
from fairobd.sources.exports.request import Request


class _Convention(NamedTuple):
    publisher: str
    columns: tuple[str, ...]  # Patterns that all match, with spaces and underscores left out.
    options: dict[str, Any]


_AMERICAN = {"date_order": "mdy", "decimal": "."}
_ERCOT_FLAG = "dstflag|repeat(ed)?hourflag"
_CONVENTIONS = (
    _Convention(
        "ERCOT",
        (_ERCOT_FLAG, "deliveryhour"),
        _AMERICAN | {"timezone": "America/Chicago", "stamps": "end"},
    ),
    _Convention(
        "ERCOT",
        (f"{_ERCOT_FLAG}|ercot", "hourending|settlementpoint|scedtime"),
        _AMERICAN | {"timezone": "America/Chicago"},
    ),
    _Convention(
        "EIA", ("^period$", "respondent|fromba|subba"), {"timezone": "UTC", "stamps": "end"}
    ),
    _Convention("EIA", ("balancingauthority|regioncode", "endofhour|hourending"), _AMERICAN),
)


def with_conventions(export: Export, request: Request) -> Request:
    """The request, with the publisher's conventions for the options that the user left out."""
    names = [re.sub("[ _]", "", name).lower() for name in export.names]
    for publisher, patterns, options in _CONVENTIONS:
        if all(any(re.search(pattern, name) for name in names) for pattern in patterns):
            unset = {key: value for key, value in options.items() if getattr(request, key) is None}
            if unset:
                said = " ".join(
                    f"--{k.replace('_', '-')} {v.replace('.', 'point')}" for k, v in unset.items()
                )
                request.notes.append(f"These are {publisher}'s columns, which implies {said}.")
            return replace(request, **unset)
    return request
