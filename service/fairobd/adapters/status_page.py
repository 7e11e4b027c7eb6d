"""The page at /, for those without Grafana."""

import json
import time
from collections.abc import Iterable, Sequence
from typing import Any

import jinja2

from fairobd.adapters.charts import Chart, chart
from fairobd.adapters.overview import overview
from fairobd.adapters.store.reader import Record
from fairobd.adapters.vitals import Vitals
from fairobd.control.explanation import explain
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
    sites = last.decision.settings.sites[: len(COLORS)]
    charts = [
        _chart("Allocation", rounds, "sites", sites, "allocation"),
        _chart("Burden", rounds, "sites", sites, "burden"),
        _chart("Dual", rounds, "sites", sites, "dual"),
    ]
    return {
        "capacity": {site.name: site.capacity for site in last.decision.settings.site},
        "color": dict(zip(sites, COLORS, strict=False)),
        "charts": list(filter(None, charts)),
        "explanation": explain(last.decision),
    }


def _chart(
    title: str, rounds: dict[float, Any], group: str, names: Sequence[str], key: str
) -> Chart | None:
    return chart(
        title,
        {
            name: [(t, d[group][name][key]) for t, d in rounds.items() if name in d.get(group, ())]
            for name in names
        },
    )
