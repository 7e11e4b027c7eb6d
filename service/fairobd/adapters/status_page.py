"""The page at /, for those without Grafana."""

import json
import time
from collections.abc import Iterable, Sequence
from itertools import cycle
from typing import Any

import jinja2

from fairobd.adapters.charts import Chart, chart
from fairobd.adapters.overview import overview
from fairobd.adapters.store.reader import Record
from fairobd.adapters.vitals import Vitals
from fairobd.control.explanation import explain
from fairobd.control.payload import entities_of, plan_payload
from fairobd.figures import COLORS, figure
from fairobd.times import format_age, format_time, parse_time


class StatusPage:
    def __init__(self, vitals: Vitals) -> None:
        self._vitals = vitals
        self._drawn: tuple[Record | None, dict[str, Any]] = None, {}
        self._templates = jinja2.Environment(
            loader=jinja2.PackageLoader("fairobd.adapters"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
        )
        self._templates.filters |= {"figure": figure, "age": format_age, "time": format_time}

    def render(self, nonce: str) -> str:
        vitals, last = self._vitals, self._vitals.last
        state = overview(vitals.controller, last, time.time()) if vitals.controller else None
        if last and self._drawn[0] is not last:  # Open pages ask far more often than it changes.
            self._drawn = last, _about_the_decision(last, vitals.recent)
        template = self._templates.get_template("status.html")
        return template.render(vitals=vitals, state=state, nonce=nonce, **self._drawn[1])


def _about_the_decision(last: Record, recent: Iterable[bytes]) -> dict[str, Any]:
    # By time, so that a revision takes the place of what it revised.
    rounds = {parse_time(d["time"]): d for d in map(json.loads, recent)}
    entity, measure, entities = entities_of(json.loads(last.payload))
    sites, names = last.decision.settings.sites[: len(COLORS)], list(entities)[: len(COLORS)]
    by_site = {time: decision["sites"] for time, decision in rounds.items()}
    by_entity = {time: entities_of(decision)[2] for time, decision in rounds.items()}
    plan = plan_payload(last.decision) or {"rounds": []}
    planned = {parse_time(step["time"]): step["sites"] for step in plan["rounds"]}
    charts = [
        _chart("allocation", by_site, sites),
        _chart("allocation", planned, sites, title="Plan"),
        _chart(measure, by_entity, names),
        _chart("dual", by_entity, names),
    ]
    return {
        "capacity": {site.name: site.capacity for site in last.decision.settings.site},
        "color": dict(zip(dict.fromkeys([*sites, *names]), cycle(COLORS))),
        "charts": list(filter(None, charts)),
        "explanation": explain(last.decision),
        "entity": entity,
        "measure": measure,
        "entities": entities,
    }


def _chart(
    key: str, rounds: dict[float, Any], names: Sequence[str], title: str = ""
) -> Chart | None:
    lines = {
        name: [
            (time, parts[name][key]) for time, parts in rounds.items() if key in parts.get(name, ())
        ]
        for name in names
    }
    return chart(title or key.capitalize(), lines)
