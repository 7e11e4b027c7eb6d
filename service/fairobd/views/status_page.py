"""The page at /, for those without Grafana."""

import json
from collections.abc import Iterable
from functools import cached_property
from itertools import cycle
from typing import TYPE_CHECKING, Any

from fairobd.round.decision import Record
from fairobd.times import parse_time
from fairobd.views.charts import chart
from fairobd.views.explanation import explain, legend_of
from fairobd.views.feature_view import View
from fairobd.views.figures import COLORS, templates
from fairobd.views.payload import out_of_service, plan_payload
from fairobd.views.verdict import current_meters
from fairobd.views.vitals import Vitals

if TYPE_CHECKING:
    from jinja2 import Template


class StatusPage:
    def __init__(self, vitals: Vitals) -> None:
        self._vitals = vitals
        self._drawn: tuple[Record | None, dict[str, Any]] = None, {}

    @cached_property
    def _template(self) -> "Template":
        """Loaded on first use. Many daemons are watched only through their metrics."""
        return templates().get_template("status.html")

    def render(self, nonce: str) -> str:
        vitals, last = self._vitals, self._vitals.last
        state, concerns = vitals.assess()
        if last and self._drawn[0] is not last:  # Redraw only for a new decision.
            self._drawn = last, _about_the_decision(last, vitals.recent)
        review = vitals.review
        return self._template.render(
            vitals=vitals,
            state=state,
            savings=review and review.savings,
            presents=review.features if review else {},
            concerns=concerns,
            nonce=nonce,
            **self._drawn[1],
        )


def _about_the_decision(last: Record, recent: Iterable[bytes]) -> dict[str, Any]:
    # By time, so that a revision takes the place of what it revised.
    rounds = {parse_time(d["time"]): d for d in map(json.loads, recent)}
    model = last.decision.model
    payload = json.loads(last.payload)
    entities, barred = payload[model.group], out_of_service(payload)
    sites, names = last.decision.settings.sites[: len(COLORS)], list(entities)[: len(COLORS)]
    by_site = {time: decision["sites"] for time, decision in rounds.items()}
    by_entity = {time: decision.get(model.group, {}) for time, decision in rounds.items()}
    plan = plan_payload(last.decision) or {"rounds": []}
    planned = {parse_time(step["time"]): step["sites"] for step in plan["rounds"]}
    parts = [(v, part) for v in model.active(View) if (part := v.status_page(rounds, names))]
    explanation = explain(last.decision)
    charts = [
        chart("allocation", by_site, sites),
        chart("allocation", planned, sites, title="Plan"),
        chart(model.wording.measure, by_entity, names),
        chart("dual", by_entity, names, title="Fairness price"),
        *(each for _, part in parts for each in part.charts),
    ]
    return {
        "current_meters": current_meters(payload),
        "heading": model.wording.heading,
        "barred": barred,
        "sites": sorted(
            payload["sites"].items(), key=lambda s: (s[0] not in barred, "capacity" not in s[1])
        ),
        "capacity": {site.name: site.capacity for site in last.decision.settings.site},
        "color": dict(zip(dict.fromkeys([*sites, *names]), cycle(COLORS))),
        "charts": list(filter(None, charts)),
        "parts": parts,
        "explanation": explanation,
        "penalties": legend_of(explanation, model),
        "legend": f"{model.wording.about_measure} {model.wording.about_dual}",
        "entity": model.wording.entity,
        "measure": model.wording.measure,
        "apart": model.group != "sites",
        "entities": entities,
    }
