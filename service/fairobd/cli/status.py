"""`fairobd status`. It reads the store, so it needs no daemon."""

import json
import time
from collections.abc import Iterator
from typing import Any

from rich.table import Table

from fairobd.cli.output import console, print_blocks, printable, table
from fairobd.cli.override import overrides_table
from fairobd.cli.report import print_savings
from fairobd.config.file import Config
from fairobd.control.controller import Controller
from fairobd.errors import plain
from fairobd.models.model import Model
from fairobd.round.decision import Record
from fairobd.store.ledger.reading import review_of
from fairobd.store.reader import reading
from fairobd.times import format_age
from fairobd.views.feature_view import Concern, View
from fairobd.views.override_words import order_in_words
from fairobd.views.overview import overview, units_of
from fairobd.views.payload import out_of_service
from fairobd.views.savings import Savings
from fairobd.views.verdict import verdict


def print_status(config: Config, mistake: str | None, as_json: bool) -> bool:
    """Print the status. Return whether all is well.

    `mistake` is the configuration file's error message, if the file is invalid.
    """
    with reading(config) as reader:
        memory, last = reader.memory()
        review = review_of(reader, last)
        concerns = reader.pulse(now := time.time())
    if concerns is None:
        advice = "No daemon is at work. Check that it runs, and what its /readyz says."
        concerns = [Concern("daemon", advice)]
    if mistake:
        concerns.append(
            Concern("configuration", "The file has a mistake, so a restart would fail.")
        )
    state = overview(Controller(config.settings, now, memory), last, review, now)
    reasons = [concern.text for concern in verdict(state, review, config, concerns)]
    if as_json:
        print(json.dumps({"healthy": not reasons, "reasons": reasons} | state, indent=2))
    else:
        _print_state(state, reasons, last, review.savings, units_of(config.model))
    return not reasons


def _print_state(
    state: dict[str, Any],
    reasons: list[str],
    last: Record | None,
    savings: Savings | None,
    units: dict[str, str],
) -> None:
    out, headline = console(), "Not all is well:" if reasons else "All is well."
    out.print("\n- ".join([headline, *map(printable, reasons)]) + "\n")
    if savings:
        print_savings(savings)
        out.print()
    if last:
        _print_decision(state, last.decision.model)
    inputs = [
        [name, "never", "", "", ""]
        if each["value"] is None
        else [
            name,
            format_age(each["age_seconds"]),
            each["value"],
            units.get(name, ""),
            "stand-in" if each["degraded"] else "no",
        ]
        for name, each in state["inputs"].items()
    ]
    out.print("", table(["input", "age", "value", "unit", "stand-in?"], inputs), "")
    if overrides := state["overrides"] + state["scheduled"]:
        out.print(overrides_table(overrides), "")
    out.print(f"Waiting for: {', '.join(state['waiting_for']) or 'the next round to start'}")


def _print_decision(state: dict[str, Any], model: Model) -> None:
    decision, out, has_load = state["decision"], console(), not model.settings.is_loadless
    served = f" Workload {plain(decision['workload'])}, unserved {plain(decision['unserved'])}."
    out.print(
        f"Round {decision['time']}, decision {decision['sequence']}, made "
        f"{format_age(state['decision_age_seconds'])} ago by {decision['policy']}."
        f"{served * has_load}\n"
    )
    rows, meters = [], []
    marks = out_of_service(decision) | {x["site"]: order_in_words(x) for x in decision["overrides"]}
    for (name, s), full in zip(decision["sites"].items(), model.limits.capacity, strict=True):
        capacity = f"{plain(s['capacity'])} of {plain(full)}" if "capacity" in s else full
        label = f"{name} ({marks[name]})" if name in marks else name
        of_load = [s["allocation"], capacity, f"{s['share']:.1%}"] * has_load
        rows.append([label, *of_load, s["burden"], s["dual"]])
        if meter := s.get("meter"):
            meters.append([name, f"{meter['deviation']:+z.1%}", meter["excess_mw"], meter["until"]])
    burden = f"burden, {model.settings.fleet.currency} a round"
    of_load = ["allocation", "capacity", "share"] * has_load
    out.print(table(["site", *of_load, burden, "fairness price"], rows))
    out.print(f"\n{model.wording.about_measure} {model.wording.about_dual}")
    if meters:
        out.print("", table(["meter", "above the model", "in MW", "settled until"], meters))
    for view in model.active(View):
        print_blocks(view.status_tables(state))
    for each in further_tables(decision, model):
        out.print("", each)


def further_tables(decision: dict[str, Any], model: Model) -> Iterator[Table]:
    """Yield tables of communities or regions (if they differ from the sites), and of origins."""
    if model.group != "sites":
        parts = decision[model.group]
        rows = [[name, *part.values()] for name, part in parts.items()]
        measure = model.wording.measure
        unit = model.wording.measure_unit.format(currency=model.settings.fleet.currency)
        titles = {"dual": "fairness price", measure: f"{measure}, {unit}"}
        keys = (titles.get(key, key) for key in next(iter(parts.values())))
        yield table([model.wording.entity, *keys], rows)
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
