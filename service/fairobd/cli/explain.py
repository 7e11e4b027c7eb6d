"""`fairobd explain`."""

import json
from dataclasses import asdict

from fairobd.cli.options import typed_time
from fairobd.cli.output import console, printable, table
from fairobd.config.file import Config
from fairobd.errors import UserError
from fairobd.store.reader import reading
from fairobd.times import format_time
from fairobd.views.explanation import explain, legend_of


def print_explanation(config: Config, when: str | None, as_json: bool) -> None:
    moment = typed_time(when, "TIME") if when else None
    with reading(config) as reader:
        record = reader.record_at(moment)
    if record is None:
        raise UserError(
            f"No decision is stored{f' for {when}' * bool(when)}. See `fairobd history`."
        )
    decision, out = record.decision, console()
    explanation, start = explain(decision), format_time(decision.time)
    if as_json:
        heading = {"time": start, "sequence": decision.sequence}
        print(json.dumps(heading | asdict(explanation), indent=2))
        return
    out.print(f"Round {start}, decision {decision.sequence}.")
    out.print(" ".join(explanation.summary))
    out.print(f"\nWhat one more unit would cost at each site, in {config.fleet.currency}:\n")
    sites = explanation.sites
    rows = [
        [s.site, s.allocation, *s.marginal.values(), sum(s.marginal.values()), s.limit]
        for s in sites
    ]
    out.print(table(["site", "allocation", *sites[0].marginal, "total", "limit"], rows), "")
    out.print(legend_of(explanation, decision.model) + "\n")
    for site in sites:
        out.print(printable(f"{site.site}: {site.sentence}"))
    if explanation.origins:
        rows = [
            [each.origin, r.site, r.flow, f"{r.latency:g}", r.marginal["latency"], r.total]
            for each in explanation.origins
            for r in each.routes
        ]
        out.print("", table(["origin", "site", "flow", "ms", "latency", "total"], rows), "")
    for each in explanation.origins:
        out.print(printable(f"{each.origin}: {each.sentence}"))
