"""Prints the answers that open a statement and a backtest."""

from collections.abc import Sequence

from rich.padding import Padding

from fairobd.cli.output import console, printable, table
from fairobd.views.answers.answers import Command, Section


def print_sections(title: str, sections: Sequence[Section], alarms: Sequence[str] = ()) -> None:
    out = console()
    for line in (title, *(f"Warning: {alarm}" for alarm in alarms)):
        out.print(printable(line))
    for section in sections:
        out.print(f"\n{printable(section.question)}", style="bold")
        for block in (*section.blocks, *(f"Doubt: {doubt}" for doubt in section.doubts)):
            if isinstance(block, Command):
                out.print(f"    {printable(block.line)}", soft_wrap=True)
            else:
                shown = printable(block) if isinstance(block, str) else table(*block)
                out.print(Padding.indent(shown, 2))
