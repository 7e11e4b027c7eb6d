"""`fairobd status`. It reads the store, so it needs no daemon."""

import json
import time
from collections.abc import Iterator
from typing import Any

from rich.table import Table

from fairobd.cli.output import console, table
from fairobd.cli.override import overrides_table
from fairobd.config.file import Config
from fairobd.control.controller import Controller
from fairobd.models.model import Model
from fairobd.store.reader import reading
from fairobd.times import format_age
from fairobd.views.overview import overview


def print_status(config: Config, as_json: bool) -> None:
    with reading(config) as reader:
        memory, last = reader.memory()
    now = time.time()
    state, out = overview(Controller(config.settings, now, memory), last, now), console()
    if as_json:
        print(json.dumps(state, indent=2))
        return
    if last:
        _print_decision(state, last.decision.model)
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


def _print_decision(state: dict[str, Any], model: Model) -> None:
    decision, out = state["decision"], console()
    out.print(
        f"Round {decision['time']}, decision {decision['sequence']}, made "
        f"{format_age(state['decision_age_seconds'])} ago by {decision['policy']}. "
        f"Workload {decision['workload']:g}, unserved {decision['unserved']:g}.\n"
    )
    rows, meters = [], []
    for (name, s), full in zip(decision["sites"].items(), model.limits.capacity, strict=True):
        capacity = f"{s['capacity']:g} of {full:g}" if "capacity" in s else full
        rows.append([name, s["allocation"], capacity, f"{s['share']:.1%}", s["dual"], s["burden"]])
        if meter := s.get("meter"):
            meters.append([name, f"{meter['deviation']:+z.1%}", meter["excess_mw"], meter["until"]])
    out.print(table(["site", "allocation", "capacity", "share", "dual", "burden"], rows))
    if meters:
        out.print("", table(["meter", "above the model", "in MW", "settled until"], meters))
    for each in further_tables(decision, model):
        out.print("", each)


def further_tables(decision: dict[str, Any], model: Model) -> Iterator[Table]:
    """Communities or regions, where they are not simply the sites, and any origins."""
    if model.group != "sites":
        parts = decision[model.group]
        rows = [[name, *part.values()] for name, part in parts.items()]
        yield table([model.wording.entity, *next(iter(parts.values()))], rows)
    if origins := decision.get("origins"):
        rows = [
            [
                name,
                part["workload"],
                part["unserved"],
                part["latency"],
                _served_from(part["routes"]),
            ]
            for name, part in origins.items()
        ]
        yield table(["origin", "workload", "unserved", "ms", "served from"], rows)


def _served_from(routes: dict[str, float]) -> str:
    total, used = sum(routes.values()), sorted(filter(routes.get, routes), key=lambda s: -routes[s])
    return ", ".join(f"{site} {routes[site] / total:.0%}" for site in used)
