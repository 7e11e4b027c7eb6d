"""Turns pydantic's findings into sentences that name the place and the remedy."""

from collections.abc import Mapping, Sequence
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from fairobd.config.extensible import keys_of
from fairobd.config.settings import Site
from fairobd.errors import did_you_mean, excerpt

_MOST_SHOWN = 8


def describe(
    error: ValidationError,
    schema: type[BaseModel],
    document: Any,
    file: str,
    sources: Mapping[str, str],
) -> str:
    """`sources` says which paths came from somewhere other than the file."""
    # A misspelt key also makes the right one missing, so unknown keys come first.
    findings = sorted(error.errors(), key=lambda finding: finding["type"] != "extra_forbidden")
    lines = []
    for finding in findings[:_MOST_SHOWN]:
        if finding["type"] == "too_short" and len(findings) > 1:
            continue  # The list is short only because its entries were refused.
        path = ".".join(map(str, finding["loc"]))
        source = next(
            (s for p, s in sources.items() if path and f"{p}.".startswith(f"{path}.")), file
        )
        lines.append(f"{source}: {_sentence(finding, schema, _place(finding['loc'], document))}")
    return "\n".join(lines)


def _sentence(finding: ErrorDetails, schema: type[BaseModel], place: str) -> str:
    kind, message = finding["type"], finding["msg"].removeprefix("Value error, ")
    if kind == "extra_forbidden":
        return f"unknown key {place}.{_suggestion(schema, finding['loc'])}"
    if kind in ("missing", "too_short"):
        return f"{place} is missing. Add it; `fairobd init` writes an example."
    if kind == "tuple_type" and len(finding["loc"]) == 1:
        return f"write each {place} as [[{place}]], with double brackets."
    if kind == "tuple_type" and _holds_a_sites_tables(finding["loc"]):
        return f"{place}: write each as [[site.{finding['loc'][-1]}]], with double brackets."
    if kind == "tuple_type":
        return f"{place} must be a list, in square brackets."
    if kind.startswith("union_tag"):
        return f"{place}.kind must be table, mqtt, prometheus, watttime, json, tariff or constant."
    if kind == "model_type":
        return f"{place} must be a table of keys."
    if kind == "literal_error":
        message += f", not {excerpt(finding['input'])}"
    return (f"{place}: " if place else "") + message + ("" if message[-1] in ".?" else ".")


def _holds_a_sites_tables(location: Sequence[int | str]) -> bool:
    field = keys_of(Site).get(str(location[-1])) if location[0] == "site" else None
    return field is not None and bool(tables_in(field.annotation))


def _place(location: Sequence[int | str], document: Any) -> str:
    """Return a path like site.texas.capacity. A list entry appears by name, if it has one."""
    words = []
    for key in location:
        if isinstance(document, dict) and key not in document and document.get("kind") == key:
            continue  # pydantic puts the kind of a feed in its path.
        try:
            document = document[key]
        except (LookupError, TypeError):
            document = None
        name = document.get("name") if isinstance(key, int) and isinstance(document, dict) else None
        word = str(name or key)[:60]
        words.append(word if word.isprintable() else repr(word))
    return ".".join(words)


def _suggestion(schema: type[BaseModel], location: Sequence[int | str]) -> str:
    key, tables = str(location[-1]), [schema]
    for step in (step for step in location[:-1] if isinstance(step, str)):
        if step in keys_of(tables[0]):
            tables = tables_in(keys_of(tables[0])[step].annotation) or tables
        else:
            tables = [t for t in tables if step in get_args(t.model_fields["kind"].annotation)]
    keys = keys_of(tables[0])
    for name, field in keys_of(schema).items():
        if name != "feed" != location[0] and any(
            key in keys_of(t) for t in tables_in(field.annotation)
        ):
            return f" It belongs under [{name}]."
    return did_you_mean(key, keys) or f" Use {', '.join(keys)}."


def tables_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [table for argument in get_args(annotation) for table in tables_in(argument)]
