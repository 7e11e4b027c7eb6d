"""`fairobd report --site`."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

from rich import box
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from fairobd.cli.output import console, printable
from fairobd.errors import UserError, did_you_mean, excerpt, some
from fairobd.inputs.tariffs.calendar import Calendar
from fairobd.ledger.agenda import SiteEdit
from fairobd.times import Span
from fairobd.views.statement import Statement

_COLUMNS = 100


def month_number(text: str) -> int:
    found = re.fullmatch(r"(19[7-9][0-9]|2[01][0-9][0-9])-(0?[1-9]|1[0-2])", text.strip())
    if not found:
        raise UserError(f"--month must be like 2026-05, not {excerpt(text)}.")
    return 12 * int(found[1]) + int(found[2]) - 1


def calendars_of(site: str, edits: Sequence[SiteEdit]) -> list[tuple[float, Calendar]]:
    """The site's billing calendars, each with the time from which it applied."""
    known = list(dict.fromkeys(name for edit in edits for name in edit.model.settings.sites))
    if site not in known:
        hint = did_you_mean(site, known) or f" The store has {some(known, 10) or 'no rounds'}."
        raise UserError(f"No site is named {excerpt(site)}.{hint}")
    return [
        (since, Calendar.of(each))
        for since, model in edits
        for each in model.settings.site
        if each.name == site
    ]


def billing_month(number: int, calendars: Sequence[tuple[float, Calendar]]) -> Span:
    """The months follow one another without a gap, even where the billing day was changed."""

    def start_of(number: int) -> float:
        start = calendars[0][1].month(number).start
        for since, calendar in calendars[1:]:
            if since <= start:
                start = max(int(since), calendar.month(number).start)
        return start

    return Span(start_of(number), start_of(number + 1))


def with_local_dates(span: Span, first: str | None, last: str | None, calendar: Calendar) -> Span:
    """`span` was read from these two texts. A bare date means the site's own midnight."""

    def local(time: float, text: str | None) -> float:
        is_a_date = text and re.fullmatch(r"\d{4}-\d\d-\d\d", text.strip())
        return calendar.midnight(datetime.fromtimestamp(time, UTC).date()) if is_a_date else time

    return Span(local(span.start, first), local(span.end, last))


def print_invoice(statement: Statement, opening: Sequence[str]) -> None:
    headers, (*rows, total), _ = statement.breakdown()
    table = Table(box=box.HORIZONTALS, pad_edge=False, show_edge=False)
    table.add_column(headers[0], overflow="fold")
    for header in headers[1:]:
        table.add_column(header, justify="right", no_wrap=True)
    for label, *amounts in rows:
        title, details = map(printable, label.split("\n", 1))
        lines = Table.grid()
        lines.add_row(Text(title))
        lines.add_row(Padding.indent(Text(details), 2))
        table.add_row(lines, *map(Text, map(printable, amounts)))
    table.add_section()
    table.add_row(*map(Text, map(printable, total)))
    out = console(widest=_COLUMNS)
    out.print("\n".join(map(printable, opening)), "", table, sep="\n")
    out.print("\n" + "\n".join(map(printable, statement.basis())))
