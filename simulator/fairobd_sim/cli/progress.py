"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.progress import Progress

from fairobd.cli.output import console

_LOG_SECONDS = 5


@contextmanager
def progress(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yields the function to call with each further amount done."""
    errors = console(stderr=True)
    if errors.is_terminal:
        with Progress(console=errors, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(label, total=total)
            yield lambda amount: bar.advance(task, amount)
        return
    done, due = 0.0, time.monotonic() + _LOG_SECONDS

    def advance(amount: float) -> None:
        nonlocal done, due
        done += amount
        if time.monotonic() > due:
            due = time.monotonic() + _LOG_SECONDS
            errors.print(f"{label}: {done / total:.0%}")

    yield advance
