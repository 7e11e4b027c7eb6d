"""`fairobd explain`."""

import json
from dataclasses import asdict

from fairobd.cli.options import typed_time
from fairobd.cli.output import console, printable, table
from fairobd.config.file import Config
from fairobd.errors import UserError
from fairobd.store.reader import reading
from fairobd.times import format_time
from fairobd.views.explanation import cost_table, explain
from fairobd.views.marginal_costs import MarginalCosts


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
    out.print(printable(" ".join(explanation.summary)) + "\n")
    for site in explanation.sites:
        out.print(printable(f"{site.site}: {site.sentence}"))
    if decision.settings.is_loadless:  # The tables give the costs of load.
        return
    costs = cost_table(explanation, decision.model)
    rows = [
        [site.site, site.allocation, site.change, *cells, site.limit]
        for site, cells in zip(explanation.sites, costs.rows, strict=True)
    ]
    out.print(f"\n{costs.heading}:\n")
    out.print(table(["site", "allocation", "change", *costs.columns, "limit"], rows), "")
    out.print(costs.legend)
    if explanation.origins:
        shown, rows = MarginalCosts(decision.settings), []
        for each in explanation.origins:
            for route in each.routes:
                latency = route.marginal["latency"]
                cells = shown.with_total([route.total - latency, latency])
                rows.append([each.origin, route.site, route.flow, f"{route.latency:g}", *cells])
        headers = ["origin", "site", "flow", "ms", "at the site", "latency", "total"]
        out.print("", table(headers, rows), "")
    for each in explanation.origins:
        out.print(printable(f"{each.origin}: {each.sentence}"))
