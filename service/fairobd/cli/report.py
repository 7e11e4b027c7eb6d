"""`fairobd report`."""

import json
import math
from pathlib import Path

from fairobd.cli.options import typed_time
from fairobd.cli.output import console, printable, refuse_unwritable, replacing, table
from fairobd.config.file import Config
from fairobd.errors import UserError
from fairobd.store.reader import reading
from fairobd.views.figures import change, templates
from fairobd.views.savings import Savings
from fairobd.views.statement import Statement


def statement_of(config: Config, first: str | None, last: str | None) -> Statement:
    since = typed_time(first, "--from") if first else -math.inf
    until = typed_time(last, "--to") if last else math.inf
    if since >= until:
        raise UserError("--from must lie before --to, which is the first moment that is left out.")
    statement = Statement(since, until)
    with reading(config) as reader:
        before = reader.record_at(since - 1) if first else None
        records = reader.records(before.decision.sequence - 1 if before else 0)
        statement.add_all(record.decision for record in records)
    if statement.model is None:
        raise UserError("No stored round starts in that span. See `fairobd history`.")
    return statement


def write_html(statement: Statement, path: Path, inputs: list[Path | None]) -> None:
    refuse_unwritable([path], inputs)
    template = templates().get_template("statement.html")
    with replacing(path) as draft:
        page = template.render(savings=statement.savings(), basis=statement.basis())
        draft.write_text(page, encoding="utf-8")


def print_statement(statement: Statement, as_json: bool) -> None:
    if as_json:
        print(json.dumps(statement.as_json(), indent=2))
        return
    savings, out = statement.savings(), console()
    print_savings(savings)
    wording, ours, theirs = savings.model.wording, savings.ours.burden, savings.baseline.burden
    rows = [
        [name, *map(savings.measured, (ours[name], theirs[name])), change(ours[name], theirs[name])]
        for name in savings.worst_first()
    ]
    out.print(table([wording.entity, wording.measure, "baseline", ""], rows), "")
    out.print("\n".join(map(printable, statement.basis())))


def print_savings(savings: Savings) -> None:
    lines = [f"{savings.model.settings.fleet.name}, {savings.period}", *savings.sentences()]
    console().print("\n".join(map(printable, lines)) + "\n")
