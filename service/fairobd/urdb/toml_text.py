"""TOML as the lines that a person wrote, so that whole tables can be replaced and the rest kept.

tomlkit alone would not do: it takes the comments above a table for part of the table before, and
deletes them with that one.
"""

import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import tomlkit

_STRING_OR_COMMENT = re.compile(
    r'''"""(?:[^\\]|\\.)*?"{3,5}|"(?:[^"\\]|\\.)*"|'{3}.*?'{3,5}|'[^']*'|(#[^\n]*)''', re.DOTALL
)


@dataclass
class Table:
    path: tuple[str, ...] = ()  # Empty before the first header, and for the comments at the end.
    above: list[str] = field(default_factory=list)  # The blank lines and comments before it.
    statements: list[str] = field(default_factory=list)  # With its header, and its comments.
    below: list[str] = field(default_factory=list)  # New tables that follow it.

    def position_of(self, key: str) -> int | None:
        for position, statement in enumerate(self.statements):
            if not _is_header(statement) and key in tomllib.loads(statement):
                return position
        return None


def tables_in(text: str) -> list[Table]:
    """`text` is valid TOML, and `text_from` gives it back with a line end at its end."""
    tables = [Table()]
    between: list[str] = []
    for statement in _statements(text):
        if not statement.strip() or statement.lstrip().startswith("#"):
            between.append(statement)
            continue
        if _is_header(statement):
            # Comments belong to the table before them only if a blank line follows.
            own = _first_blank(between) or 0
            tables[-1].statements += between[:own]
            tables.append(Table(_path_in(statement), between[own:], [statement]))
        else:
            tables[-1].statements += [*between, statement]
        between = []
    own = _first_blank([*between, ""]) or 0
    tables[-1].statements += between[:own]
    return [*tables, Table(above=between[own:])]


def text_from(tables: list[Table]) -> str:
    return "".join(
        text for table in tables for text in table.above + table.statements + table.below
    )


def _statements(text: str) -> Iterator[str]:
    """The text's statements. Each is one line, unless an array or a string spans several."""
    pending = ""
    for line in text.removesuffix("\n").split("\n"):
        may_end_here = not pending or re.search(r"""]|'{3}|"{3}""", line)
        pending += line + "\n"
        if may_end_here and _is_whole(pending):
            yield pending
            pending = ""


def _is_whole(statement: str) -> bool:
    try:
        tomllib.loads(statement)
    except tomllib.TOMLDecodeError:
        return False
    return True


def _is_header(statement: str) -> bool:
    return statement.lstrip().startswith("[")


def _first_blank(lines: list[str]) -> int | None:
    return next((index for index, line in enumerate(lines) if not line.strip()), None)


def _path_in(header: str) -> tuple[str, ...]:
    path, table = [], tomllib.loads(header)
    while table and isinstance(table, dict):
        ((key, table),) = table.items()
        path.append(key)
    return tuple(path)


def comments_in(statement: str) -> list[str]:
    """The comments in a statement, each as a line of its own."""
    return [comment + "\n" for comment in _STRING_OR_COMMENT.findall(statement) if comment]


def table_text(header: str, keys: Mapping[str, Any]) -> str:
    return f"{header}\n" + "".join(statement_text(key, value) for key, value in keys.items())


def statement_text(key: str, value: Any) -> str:
    """A list of several tables or sentences has a line for each."""
    is_list = isinstance(value, list) and len(value) > 1
    if is_list and (isinstance(value[0], dict) or " " in str(value[0])):
        return f"{key} = [\n" + "".join(f"    {inline(each)},\n" for each in value) + "]\n"
    return f"{key} = {inline(value)}\n"


def inline(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{tomlkit.key(key).as_string()} = {inline(each)}" for key, each in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(inline, value))}]"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    return str(tomlkit.item(value).as_string())
