"""Prints tables and writes files. Users' text is never interpreted as markup or commands."""

import os
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from itertools import groupby
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from fairobd.errors import UserError, cannot_write
from fairobd.views.figures import Listing, figure


def console(*, stderr: bool = False, widest: int = 100_000) -> Console:
    """Return a console that ignores markup. In a pipe, it wraps only lines beyond `widest`."""
    shown = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    shown.width = min(shown.width, widest) if shown.is_terminal else widest
    return shown


def table(
    headers: Sequence[str], rows: Iterable[Sequence[Any]], text: Collection[int] = ()
) -> Table:
    """Align words left and numbers right. The columns listed in `text` always align left."""
    rows = list(rows)
    result = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for index, header in enumerate(headers):
        words = index in (0, *text) or any(str(row[index] or "")[:1].isalpha() for row in rows)
        result.add_column(Text(header), justify="left" if words else "right", overflow="fold")
    for row in rows:
        cells = ("" if cell is None else cell for cell in row)
        result.add_row(*(Text(printable(c) if isinstance(c, str) else figure(c)) for c in cells))
    return result


def print_blocks(blocks: Iterable[str | Listing]) -> None:
    """Print lines and tables. An empty line comes before each table and each run of lines."""
    for are_lines, run in groupby(blocks, lambda block: isinstance(block, str)):
        if are_lines:
            console().print("\n" + "\n".join(printable(str(line)) for line in run))
            continue
        for listing in run:
            if isinstance(listing, Listing) and listing.rows:
                console().print("", table(*listing))


def printable(text: str) -> str:
    """Replace control characters with spaces, since a terminal would treat them as commands."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def refuse_unwritable(outputs: Sequence[Path | None], inputs: Sequence[Path | None]) -> None:
    """Check the output paths early, so that no work is wasted and no input is overwritten."""
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise UserError(f"{path} is named twice, and would be overwritten. Choose another.")
        if path.is_dir() or not path.parent.is_dir():
            raise UserError(f"Cannot write {path}: name a file in a folder that exists.")
        taken.add(path.resolve())


def refuse_existing(path: Path) -> None:
    if path.is_file() or path.is_dir():
        raise UserError(f"{path} exists already. Name a new file.")


def create_all(contents: Mapping[Path, bytes]) -> None:
    """Write new files. If one fails, none is left, so that the command can be run again."""
    with ExitStack() as undo:
        for path, content in contents.items():
            with path.open("xb") as file:
                undo.callback(path.unlink)
                file.write(content)
        undo.pop_all()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to. That file replaces `path` once it is complete."""
    try:
        if path.exists() and not path.is_file():
            yield path  # A pipe or a device is written to, never replaced.
            return
        target = path.resolve()
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".fairobd-") as folder:
            draft = Path(folder, target.name)
            yield draft
            with draft.open("rb") as written:
                os.fsync(written.fileno())
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
    except OSError as error:
        raise cannot_write(path, error) from None
