"""`fairobd report`."""

import json
import sys
from functools import partial
from pathlib import Path
from typing import NamedTuple

from fairobd.cli.answers import print_sections
from fairobd.cli.invoice import (
    billing_month,
    calendars_of,
    month_number,
    print_invoice,
    with_local_dates,
)
from fairobd.cli.options import typed_span
from fairobd.cli.output import console, print_blocks, printable, refuse_unwritable, replacing
from fairobd.config.file import Config
from fairobd.errors import UserError
from fairobd.ledger.account.account import Account
from fairobd.store.ledger.reading import LedgerReader
from fairobd.store.reader import reading
from fairobd.times import DAY, Span
from fairobd.views.figures import templates
from fairobd.views.ledger_csv import write_ledger
from fairobd.views.savings import Savings
from fairobd.views.statement import Statement


class Scope(NamedTuple):
    """What the statement is about, as it was typed."""

    first: str | None
    last: str | None
    site: str | None = None
    month: str | None = None


def make_statement(
    config: Config, config_file: Path, scope: Scope, html: Path | None, csv: Path | None
) -> Statement:
    """Build the statement, and write the HTML and CSV files if their paths are given."""
    span, site = typed_span(scope.first, scope.last), scope.site
    if scope.month is not None and (scope.first or scope.last):
        raise UserError("--month is a whole span, so it does not go with --from or --to.")
    if scope.month is not None and site is None:
        raise UserError("--month needs --site, since each site has its own billing months.")
    refuse_unwritable([html, csv], inputs=[config_file, config.store.file])
    with reading(config) as reader:
        since = span.start - (DAY if site else 0)  # For any time zone.
        ledger = LedgerReader(reader, since, config.model)
        if site is not None:
            calendars = calendars_of(site, ledger.agenda.site_edits)
            if scope.month is not None:
                span = billing_month(month_number(scope.month), calendars)
            else:
                span = with_local_dates(span, scope.first, scope.last, calendars[-1][1])
        account = account_in(ledger, span, site)
        tables = partial(ledger.tables, span.start, account.totals.end, site)
        statement = Statement.of(account, tables(), ledger, span)
        if csv:
            with replacing(csv) as draft, draft.open("w", encoding="utf-8", newline="") as file:
                write_ledger(file, tables(), account)
            print(f"Wrote {csv}.", file=sys.stderr)
    if html:
        write_page(html, "statement.html", statement=statement)
    return statement


def account_in(ledger: LedgerReader, span: Span, site: str | None = None) -> Account:
    account = ledger.account(*span, site)
    if account is None:
        raise UserError("No stored round starts in that span. See `fairobd history`.")
    return account


def write_page(path: Path, template: str, **context: object) -> None:
    page = templates().get_template(template).render(**context)
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")
    print(f"Wrote {path}.", file=sys.stderr)


def print_statement(statement: Statement, as_json: bool) -> None:
    if as_json:
        print(json.dumps(statement.as_json(), indent=2))
        return
    if statement.account.site:
        print_invoice(statement, _opening(statement.savings))
        return
    title = f"{statement.savings.subject}, {statement.savings.period}"
    print_sections(title, statement.opening, statement.answers.alarms)
    print_blocks([statement.breakdown()])
    print_blocks(block for part in statement.about_the_bill for block in part.terminal)
    if not statement.savings.lacks_rates:
        print_blocks([statement.savings.about_burdens, statement.savings.burden_listing()])
    print_blocks(block for part in statement.others for block in part.terminal)
    console().print("\n" + "\n".join(map(printable, statement.basis())))


def print_savings(savings: Savings) -> None:
    console().print("\n".join(map(printable, _opening(savings))))


def _opening(savings: Savings) -> list[str]:
    return [
        f"{savings.subject}, {savings.period}",
        *savings.headline(),
        savings.about_the_evidence(),
        *(f"Doubt: {doubt.message}" for doubt in savings.doubts),
    ]
