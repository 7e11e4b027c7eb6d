"""`fairobd tariff`."""

import io
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from fairobd.cli.output import printable
from fairobd.cli.rewriting import rewrite_config, validated
from fairobd.config.feeds import TariffFeed, is_fee
from fairobd.config.file import Config, load_config
from fairobd.config.settings import Site
from fairobd.config.text import toml_in
from fairobd.errors import Refused, UserError, counted, did_you_mean, excerpt, some
from fairobd.features.contracts import Contracts
from fairobd.features.demand.settings import charges_at, energy_charges_at
from fairobd.times import parse_zone
from fairobd.urdb.conversion import Imported, convert
from fairobd.urdb.placing import as_toml, replaced_feeds, with_tariff
from fairobd.urdb.record import read_record


def import_tariff(file: Path, path: Path, name: str, timezone: str | None, write: bool) -> None:
    before = load_config(path)
    site = _site_named(name, before)
    zone = _zone_of(site, timezone)
    try:
        imported = convert(read_record(file), before, site, zone)
    except Refused as reason:
        raise UserError(f"Cannot import {file}: {reason}.") from None
    except RecursionError:
        raise UserError(f"Cannot import {file}: it is nested too deeply to be a tariff.") from None

    old_text = toml_in(path)
    text = with_tariff(old_text, before, imported)
    after = validated(text, path)
    notes = [*imported.notes, *_other_prices(after, imported)]
    notes += [f"Warning: {each}" for each in Contracts.of(after.model).caveats(name)]
    if text == old_text:
        notes.append(f"{path} has this tariff already, and is left as it is.")
    elif write:
        rewrite_config(path, text)
        notes += _replacements(before, after, imported, "Replaced")
        notes.append(f"Wrote it to {path}. Reload or restart a running daemon.")
    else:
        notes += _replacements(before, after, imported, "--write would replace")
        notes.append(f"Add --write to put it in {path}.")
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")  # TOML is UTF-8, whatever the locale is.
    print(as_toml(imported), end="", flush=True)
    print(*notes, sep="\n", file=sys.stderr)


def _site_named(name: str, config: Config) -> Site:
    if name not in config.site_index:
        hint = did_you_mean(name, config.sites) or f" The sites are {some(config.sites, 10)}."
        raise UserError(f"--site: no site is named {excerpt(name)}.{hint}")
    return config.site[config.site_index[name]]


def _zone_of(site: Site, timezone: str | None) -> str:
    zone = timezone or site.timezone
    if not zone:
        raise UserError(
            f"A tariff's hours are local, and {site.name} has no timezone. "
            "Give one, like --timezone America/Chicago."
        )
    try:
        parse_zone(zone)
    except ValueError as error:
        raise UserError(f"--timezone: {error}") from None
    return zone


def _other_prices(config: Config, imported: Imported) -> Iterator[str]:
    """Yield notes on the other feeds in the new configuration that affect the site's price."""
    has_passed_tariff = False
    for feed in (each for each in config.feed if each.series == imported.series):
        which = f"the {feed.kind} feed for {feed.series}"
        if is_fee(feed):
            yield f"Kept: {which} with add = true, which is a fee on top of the price."
        elif not imported.feed:
            yield f"Kept: {which}."
        elif isinstance(feed, TariffFeed):
            has_passed_tariff = True
        elif has_passed_tariff:
            yield f"Warning: {which} is listed after this tariff, and so never counts."
        else:
            yield (
                f"Warning: {which} is listed before this tariff, and wins wherever it has a "
                "value. Remove it if the tariff is what the site pays."
            )
    if any(name.startswith("FAIROBD_FEED__") for name in os.environ):
        yield "Warning: a FAIROBD_FEED__ variable is set. Check that it still means the same feed."


def _replacements(before: Config, after: Config, imported: Imported, verb: str) -> Iterator[str]:
    old, new = imported.site, after.site[after.site_index[imported.site.name]]
    if old.timezone and old.timezone != new.timezone:
        yield f"{verb} the site's timezone, which was {old.timezone}."
    if charges_at(old) and charges_at(old) != charges_at(new):
        yield f"{verb} the site's {counted(len(charges_at(old)), 'earlier demand charge')}."
    if energy_charges_at(old) and energy_charges_at(old) != energy_charges_at(new):
        yield f"{verb} the site's {counted(len(energy_charges_at(old)), 'earlier energy charge')}."
    if (fee := old.added("fixed_per_month")) and fee != new.added("fixed_per_month"):
        yield f"{verb} the site's fixed_per_month, which was {fee:.12g}."
    for note in old.added("tariff_notes"):
        if note not in new.added("tariff_notes"):
            yield f"{verb} the earlier note: {printable(note)}"
    for key in ("peak_so_far_kw", "minimum_kw", "ratchet"):
        old_values, new_values = (
            {getattr(charge, key) for charge in charges_at(site)} for site in (old, new)
        )
        for value in sorted(old_values - new_values - {0}):
            yield f"Warning: {key} = {value:.12g} of an earlier charge is not carried over."
    if (feeds := replaced_feeds(before, imported)) and before.feed != after.feed:
        yield f"{verb} {counted(len(feeds), 'earlier tariff feed')} for {imported.series}."
