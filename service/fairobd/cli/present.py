"""`fairobd status` and `fairobd explain`. Both read the store, so they need no daemon."""

import json
import time
from dataclasses import asdict
from typing import Any

from rich.table import Table

from fairobd.adapters.overview import overview
from fairobd.cli.output import console, printable, table
from fairobd.cli.overriding import overrides_table
from fairobd.cli.stored import reading
from fairobd.config.file import Config
from fairobd.control.controller import Controller
from fairobd.control.explanation import explain
from fairobd.control.payload import entities_of
from fairobd.errors import UserError
from fairobd.times import format_age, format_time, parse_time


def print_status(config: Config, as_json: bool) -> None:
    with reading(config) as reader:
        memory, last = reader.memory()
    now = time.time()
    state, out = overview(Controller(config.settings, now, memory), last, now), console()
    if as_json:
        print(json.dumps(state, indent=2))
        return
    if last:
        capacities = {site.name: site.capacity for site in last.decision.settings.site}
        _print_decision(state, capacities)
    else:
        out.print("No round has been decided yet.")
    inputs = [
        [name, "never", "", ""]
        if each["value"] is None
        else [name, format_age(each["age_seconds"]), each["value"], "stand-in" * each["degraded"]]
        for name, each in state["inputs"].items()
    ]
    out.print("", table(["input", "age", "value", "last round"], inputs), "")
    if state["overrides"]:
        out.print(overrides_table(state["overrides"]), "")
    out.print(f"Waiting for: {', '.join(state['waiting_for']) or 'the next round to start'}")
    if state["overdue"]:
        out.print("A decision is overdue. Check that the daemon runs, and what /readyz says.")


def _print_decision(state: dict[str, Any], capacities: dict[str, float]) -> None:
    decision, out = state["decision"], console()
    out.print(
        f"Round {decision['time']}, decision {decision['sequence']}, made "
        f"{format_age(state['decision_age_seconds'])} ago by {decision['policy']}. "
        f"Workload {decision['workload']:g}, unserved {decision['unserved']:g}.\n"
    )
    rows = [
        [
            name,
            site["allocation"],
            capacities[name],
            f"{site['share']:.1%}",
            site["dual"],
            site["burden"],
        ]
        for name, site in decision["sites"].items()
    ]
    out.print(table(["site", "allocation", "capacity", "share", "dual", "burden"], rows))
    if entities := entities_table(decision):
        out.print("", entities)


def entities_table(decision: dict[str, Any]) -> Table | None:
    """Communities or regions, where they are not simply the sites."""
    entity, _, parts = entities_of(decision)
    if parts is decision["sites"]:
        return None
    rows: list[list[str | float]] = [[name, *part.values()] for name, part in parts.items()]
    return table([entity, *next(iter(parts.values()))], rows)


def print_explanation(config: Config, when: str | None, as_json: bool) -> None:
    try:
        moment = parse_time(float(when) if when.isdecimal() else when) if when else None
    except ValueError as error:
        raise UserError(f"TIME: {error}.") from None
    with reading(config) as reader:
        record = reader.record_at(moment)
    if record is None:
        raise UserError(
            f"No decision is stored{f' for {when}' * bool(when)}. See `fairobd history`."
        )
    decision, out = record.decision, console()
    explanation, start = explain(decision), format_time(decision.time)
    if as_json:
        print(
            json.dumps(
                {"time": start, "sequence": decision.sequence} | asdict(explanation), indent=2
            )
        )
        return
    out.print(f"Round {start}, decision {decision.sequence}.")
    out.print(" ".join(explanation.summary))
    out.print(f"\nWhat one more unit would cost at each site, in {config.fleet.currency}:\n")
    sites = explanation.sites
    rows: list[list[str | float]] = [
        [s.site, s.allocation, *s.marginal.values(), sum(s.marginal.values()), s.limit]
        for s in sites
    ]
    out.print(table(["site", "allocation", *sites[0].marginal, "total", "limit"], rows), "")
    for site in sites:
        out.print(printable(f"{site.site}: {site.sentence}"))
