"""What the ledger says of each queue now. It reads no jobs, so it is quick at any size."""

from typing import NamedTuple

from fairobd.features.queues.books.progress import Progress
from fairobd.features.queues.settings import QueueSettings
from fairobd.ledger.books import PastBooks
from fairobd.times import DAY


class Present(NamedTuple):
    heard_at: float | None  # The time of the latest report, or None if there has been none.
    # In the queue's units, as of that report.
    running: float
    held: float
    paused: float
    overdue: int  # The jobs that are kept back although their wait is used up.
    refused: int  # The jobs that were refused. It is 0 again a day after the last of them.


def present(books: PastBooks) -> dict[str, Present]:
    """For each queue of the last round."""
    progress: Progress = books.agenda.progress.get(QueueSettings.key, Progress())
    edits, found = books.agenda.site_edits, {}
    for name in QueueSettings.of(edits[-1].model).queues if edits else ():
        if each := progress.queues.get(name):
            is_recent = each.incomplete and (each.heard_at or 0) < each.incomplete[-1].end + DAY
            refused = each.refused if is_recent else 0
            units = each.running, each.held, each.paused
            found[name] = Present(each.heard_at, *units, each.overdue, refused)
    return found
