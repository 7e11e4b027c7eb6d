"""The queues' part in a statement: the work that was put off, and what the jobs' owners paid."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, cast

from fairobd.core.arrays import Matrix
from fairobd.errors import counted, some
from fairobd.features.queues.settings import QueueSettings
from fairobd.ledger.account.account import Account
from fairobd.ledger.rows import Table
from fairobd.times import readable_time
from fairobd.views.feature_view import BesideTheBill, View
from fairobd.views.figures import cents, hours
from fairobd.views.invoice import InvoiceLine

if TYPE_CHECKING:
    from fairobd.features.queues.books.allowance import Allowance

_LEAST_MWH = 5e-4  # Less would be printed as nothing.


def queue_unheard(account: Account) -> str | None:
    unheard = [
        f"{line.queue.name} for {hours(line.unheard_hours)}"
        for line in _lines(account)
        if line.unheard_hours
    ]
    if not unheard:
        return None
    return (
        f"No report on its jobs covers the queue {some(unheard)}. Jobs that were last reported as "
        "running are taken to run on, and any others are missing from the bill. Check its gate."
    )


def jobs_refused(account: Account) -> str | None:
    start, end = account.totals.span
    names = [
        line.queue.name
        for line in _lines(account)
        if any(span.start < end and span.end >= start for span in line.progress.incomplete)
    ]
    if not names:
        return None
    return (
        f"Some jobs of {some(dict.fromkeys(names))} were refused, so their power may be missing "
        "from the bill. The daemon's log has the reasons."
    )


def jobs_vanished(account: Account) -> str | None:
    if not (vanished := sum(line.vanished for line in _lines(account))):
        return None
    return (
        f"No end was reported for {counted(vanished, 'running job')}. Each is taken to have run "
        "until a report showed that it was gone, which may be too long."
    )


def queue_resource(account: Account) -> str | None:
    if not (names := [line.queue.name for line in _lines(account) if len(line.resources) > 1]):
        return None
    return (
        f"The resource of {some(dict.fromkeys(names))} was edited. A job has only its latest size, "
        "so the power of jobs from around that time may be far off."
    )


def provisional_baseline(account: Account) -> str | None:
    starts = (line.progress.provisional_since for line in _lines(account))
    since = min((start for start in starts if start is not None), default=account.totals.end)
    if since >= account.totals.end:
        return None
    return (
        f"From {readable_time(max(since, account.totals.start))} on, the baseline, the saving and "
        "the delays are provisional. They rest on estimated lengths of jobs that have not ended."
    )


def shadow_queue(account: Account) -> str | None:
    if not (account.is_shadow and _lines(account)):
        return None
    return (
        "A shadow's limits keep no real job back, so both sides have the jobs' real power, and no "
        "saving is claimed for a queue. To see what it would save, replay its log with --jobs."
    )


class QueueStatement(QueueSettings, View):
    is_about_the_bill = True
    doubt_rules = (
        queue_unheard,
        jobs_refused,
        jobs_vanished,
        queue_resource,
        provisional_baseline,
        shadow_queue,
    )

    def beside_the_bill(self, account: Account) -> BesideTheBill | None:
        lines = _lines(account)
        if not lines:
            return None
        from fairobd.features.queues.show.delays import gauges_of

        sentences = [sentence for line in lines for sentence in _words(line, account)]
        as_json = {"jobs": [_as_json(line) for line in lines]}
        return BesideTheBill([] if account.is_shadow else sentences, as_json, gauges_of(lines))

    def ledger_columns(self, account: Account, table: Table) -> dict[str, Matrix]:
        if not (lines := _lines(account)):
            return {}
        from fairobd.features.queues.show.delays import columns_of

        return columns_of(lines, table)

    def invoice(self, account: Account) -> Iterator[InvoiceLine]:
        for line in _lines(account):
            price = cents(line.price, account.model.settings.fleet.currency)
            yield InvoiceLine(
                f"Allowance for work put off, {line.queue.name}",
                f"{line.put_off:z,.3f} MWh at {price} a MWh. It changes only the baseline.",
                *line.amounts,
            )


def _lines(account: Account) -> Sequence["Allowance"]:
    return cast(Sequence["Allowance"], account.lines.get(QueueSettings.key, ()))


def _as_json(line: "Allowance") -> dict[str, Any]:
    return {
        "queue": line.queue.name,
        "site": line.site,
        "put_off_mwh": line.put_off,
        "allowance": 0.0 - line.amounts[1],
        "owners": line.owners.as_json(),
    }


def _words(line: "Allowance", account: Account) -> Iterator[str]:
    yield line.owners.in_words(line.queue.name)
    yield from about_the_allowance([line], account.model.settings.fleet.currency)


def about_the_allowance(lines: Sequence["Allowance"], currency: str) -> Iterator[str]:
    """For one queue. A backtest has a line for each of its windows, and gives their mean."""
    put_off = sum(line.put_off for line in lines) / len(lines)
    on_the_baseline = sum(line.amounts[1] for line in lines) / len(lines)
    name, energy = lines[0].queue.name, f"{abs(put_off):,.3f} MWh"
    plus_tax = " plus tax" if lines[0].tax else ""
    if put_off >= _LEAST_MWH:
        yield (
            f"Work that is only put off is not a saving. The queue {name} did {energy} less work "
            f"than the baseline, so {cents(-on_the_baseline, currency)}{plus_tax} has been taken "
            "off the baseline's bill. That work's health damage is only put off too, and the "
            "burdens do not allow for it."
        )
    elif put_off <= -_LEAST_MWH:
        yield (
            f"The queue {name} caught up on {energy} of work that was put off earlier, so "
            f"{cents(on_the_baseline, currency)}{plus_tax} has been added to the baseline's bill. "
            "The burdens include that work's health damage."
        )
