"""`fairobd report --community`."""

from pathlib import Path

from fairobd.cli.options import typed_span
from fairobd.cli.output import console, printable, refuse_unwritable
from fairobd.cli.report import account_in, write_page
from fairobd.config.file import Config
from fairobd.errors import UserError, did_you_mean, excerpt, some
from fairobd.features.promise.books.record import PromiseRecord, lines_in
from fairobd.features.promise.show.community import CommunityPage
from fairobd.features.promise.show.community_span import measured_time
from fairobd.store.ledger.reading import LedgerReader
from fairobd.store.reader import reading
from fairobd.times import Span


def report_to_community(
    config: Config,
    config_file: Path,
    name: str,
    first: str | None,
    last: str | None,
    html: Path | None,
) -> None:
    """Print the findings for one community, and write them as a page if `html` is given."""
    span = typed_span(first, last)
    refuse_unwritable([html], inputs=[config_file, config.store.file])
    with reading(config) as reader:
        ledger = LedgerReader(reader, span.start)
        account = account_in(ledger, span)
        if not account.model.wording.is_money:
            raise UserError("A pool has no communities, and keeps no record of health damage.")
        names = account.totals.ours.burden
        if name not in names:
            hint = did_you_mean(name, names) or f" The rounds in this span have {some(names, 10)}."
            raise UserError(f"No community is named {excerpt(name)}.{hint}")
        whole = account.totals.span
        measured = measured_time(name, ledger.tables(*whole))
        if measured.spans and measured.spans != [whole]:
            account = account_in(ledger, Span(measured.spans[0].start, measured.spans[-1].end))
        found = account.totals.span
        page = CommunityPage(name, account, PromiseRecord.of(ledger, found), whole, measured)
        if html:
            harm_chart = page.harm_chart(ledger.tables(*found))
            debt_chart = page.debt_chart(lines_in(ledger, found))
            write_page(
                html,
                "promise/show/community.html",
                page=page,
                harm_chart=harm_chart,
                debt_chart=debt_chart,
            )
    lines = [
        f"{page.period} UTC",
        *page.alarms(),
        *page.findings(),
        *page.breaches(),
        *page.cautions(),
    ]
    console().print("\n".join(map(printable, lines)))
