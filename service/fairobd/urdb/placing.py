"""Puts an imported tariff in the text of a configuration. No comment of the user's is lost."""

import tomllib
from collections.abc import Collection
from typing import Any

import tomlkit

from fairobd.config.feeds import TariffFeed
from fairobd.config.file import Config
from fairobd.config.settings import Site
from fairobd.urdb.conversion import Imported
from fairobd.urdb.toml_text import (
    Table,
    comments_in,
    inline,
    statement_text,
    table_text,
    tables_in,
    text_from,
)

_ORIGIN = "# Imported from"  # Comments with this prefix are replaced with their table.


def as_toml(imported: Imported) -> str:
    """The whole site and its feed."""
    site = imported.site.model_dump(mode="json", exclude_unset=True, exclude={*imported.tables})
    # A feature's keys count as set even where the file has none of them.
    given = {k: v for k, v in (site | imported.keys).items() if v or k in Site.model_fields}
    tables = [table_text("[[site]]", given)]
    tables += [table for key in imported.tables for table in _site_tables(imported, key)]
    return "\n".join(tables + _feed_tables(imported))


def replaced_feeds(config: Config, imported: Imported) -> list[int]:
    """The indexes of the feeds that the imported feed replaces. Fees (`add = true`) are kept."""
    if not imported.feed:
        return []
    return [
        index
        for index, feed in enumerate(config.feed)
        if isinstance(feed, TariffFeed) and feed.series == imported.series and not feed.add
    ]


def with_tariff(text: str, config: Config, imported: Imported) -> str:
    """The configuration's text with the tariff. Tables that already match are left untouched."""
    document, tables = tomllib.loads(text), tables_in(text)
    site_index = config.site_index[imported.site.name]
    site = document["site"][site_index]
    for key, value in reversed(imported.keys.items()):  # Each new one goes right after the name.
        if site.get(key) != value:
            _set_key(tables, site_index, key, value)
    for key, listed in imported.tables.items():
        if site.get(key, []) != listed:
            _set_tables(tables, site_index, imported, key)
    old_feeds = replaced_feeds(config, imported)
    if imported.feed and [document["feed"][index] for index in old_feeds] != [imported.feed]:
        _set_feed(tables, old_feeds, imported)
    edited = text_from(tables)
    return text if edited == text + "\n" else edited


def _site_tables(imported: Imported, key: str) -> list[str]:
    header = f"[[site.{key}]]\n{_ORIGIN} {imported.title}"
    return [table_text(header, table) for table in imported.tables[key]]


def _feed_tables(imported: Imported) -> list[str]:
    header = f"[[feed]]\n{_ORIGIN} {imported.title}"
    return [table_text(header, imported.feed)] if imported.feed else []


def _set_key(tables: list[Table], site_index: int, key: str, value: object) -> None:
    """A value of None removes the key."""
    if _set_in_inline_site(tables[0], site_index, key, value):
        return
    site = _tables_of(tables, "site", [site_index])[0]
    position = site.position_of(key)
    if position is None:
        site.statements.insert((site.position_of("name") or 0) + 1, statement_text(key, value))
    elif isinstance(value, str | float):  # A comment beside it stays there.
        statement = tomlkit.parse(site.statements[position])
        statement[key] = tomlkit.value(inline(value))
        site.statements[position] = statement.as_string()
    else:
        new = [] if value is None else [statement_text(key, value)]
        site.statements[position : position + 1] = comments_in(site.statements[position]) + new


def _set_tables(tables: list[Table], site_index: int, imported: Imported, key: str) -> None:
    if _set_in_inline_site(tables[0], site_index, key, imported.tables[key]):
        return
    site, *parts = _tables_of(tables, "site", [site_index])
    if (position := site.position_of(key)) is not None:
        site.statements[position : position + 1] = comments_in(site.statements[position])
    if old := [part for part in parts if part.path[1] == key]:
        _replace(old, _site_tables(imported, key))
    else:
        site.below += ["\n" + table for table in _site_tables(imported, key)]


def _set_feed(tables: list[Table], old_feeds: list[int], imported: Imported) -> None:
    """Puts the new feed in the place of the first feed that it replaces, or else at the end."""
    top = tables[0]
    if (position := top.position_of("feed")) is not None:
        statement = tomlkit.parse(top.statements[position])
        feeds: Any = statement["feed"]
        for index in reversed(old_feeds[1:]):
            del feeds[index]
        if old_feeds:
            feeds[old_feeds[0]] = tomlkit.value(inline(imported.feed))
        else:
            feeds.append(tomlkit.value(inline(imported.feed)))
        top.statements[position] = statement.as_string()
    elif old_feeds:
        _replace(_tables_of(tables, "feed", old_feeds), _feed_tables(imported))
    else:
        tables[-1].below += ["\n", *_feed_tables(imported)]


def _set_in_inline_site(top: Table, site_index: int, key: str, value: object) -> bool:
    """Does nothing, and returns False, unless the sites are written as `site = [{ ... }]`."""
    position = top.position_of("site")
    if position is None:
        return False
    statement = tomlkit.parse(top.statements[position])
    sites: Any = statement["site"]
    keys = sites[site_index].unwrap() | {key: value}
    sites[site_index] = tomlkit.value(inline({k: v for k, v in keys.items() if v is not None}))
    top.statements[position] = statement.as_string()
    return True


def _tables_of(tables: list[Table], name: str, indices: Collection[int]) -> list[Table]:
    """These entries of `[[name]]`, each followed by the tables within it."""
    found, index = [], -1
    for table in tables:
        if table.path == (name,):
            index += 1
        if table.path[:1] == (name,) and index in indices:
            found.append(table)
    return found


def _replace(old: list[Table], new: list[str]) -> None:
    """The comments of the old tables stay, and the new tables take the place of the first."""
    for table in old:
        comments = [comment for each in table.statements for comment in comments_in(each)]
        table.statements = [comment for comment in comments if not comment.startswith(_ORIGIN)]
        if new and table is old[0]:
            table.statements.append("\n".join(new))
        elif not table.statements and not "".join(table.above).strip():
            table.above = []
