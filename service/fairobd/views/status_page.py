"""The page at /, for those without Grafana."""

import json
from collections.abc import Iterable
from functools import cached_property, partial
from itertools import cycle
from typing import TYPE_CHECKING, Any

from fairobd.errors import plain
from fairobd.round.decision import Record
from fairobd.times import parse_time, readable_time
from fairobd.views.charts import chart
from fairobd.views.explanation import cost_table, explain
from fairobd.views.feature_view import View
from fairobd.views.figures import COLORS, money, rate, templates
from fairobd.views.override_words import end_in_words, order_in_words, start_in_words
from fairobd.views.overview import units_of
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
        loader = templates()
        loader.filters.update(plain=plain, order=order_in_words, end=end_in_words)
        loader.filters.update(moment=parse_time, readable=readable_time, start=start_in_words)
        return loader.get_template("status.html")

    def render(self, nonce: str) -> str:
        vitals, last = self._vitals, self._vitals.last
        state, concerns = vitals.assess()
        if last and self._drawn[0] is not last:  # Redraw only for a new decision.
            self._drawn = last, _about_the_decision(last, vitals.recent)
        review, currency = vitals.review, vitals.config.fleet.currency
        # The decision's come first, since one that has ended holds until the next decision.
        overrides = (
            [*(state["decision"] or {}).get("overrides", ()), *state["overrides"]] if state else []
        )
        return self._template.render(
            vitals=vitals,
            now=vitals.now(),
            money=partial(money, currency=currency),
            rate=partial(rate, currency=currency),
            units=units_of(vitals.config.model),
            override_at={each["site"]: each for each in overrides},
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
    measure = model.wording.measure
    unit = model.wording.measure_unit.format(currency=model.settings.fleet.currency)
    charts = [
        chart("allocation", by_site, sites, "Allocation", "units"),
        chart("allocation", planned, sites, "Plan", "units"),
    ]
    fairness_charts = [
        chart(measure, by_entity, names, measure.capitalize(), unit),
        chart("dual", by_entity, names, "Fairness price", ""),
        *(each for _, part in parts for each in part.charts),
    ]
    marked = barred.keys() | {each["site"] for each in payload["overrides"]}
    marked |= {name for name, site in payload["sites"].items() if "limit" in site}
    return {
        "current_meters": current_meters(payload),
        "heading": model.wording.heading,
        "sites": sorted(
            payload["sites"].items(), key=lambda s: (s[0] not in marked, "capacity" not in s[1])
        ),
        "capacity": {site.name: site.capacity for site in last.decision.settings.site},
        "color": dict(zip(dict.fromkeys([*sites, *names]), cycle(COLORS))),
        "has_load": not model.settings.is_loadless,
        "loadless": model.settings.loadless_sites,
        "charts": [] if model.settings.is_loadless else list(filter(None, charts)),
        "fairness_charts": list(filter(None, fairness_charts)),
        "parts": parts,
        "explanation": explanation,
        "costs": cost_table(explanation, model),
        "legend": f"{model.wording.about_measure} {model.wording.about_dual}",
        "entity": model.wording.entity,
        "measure": measure,
        "measure_unit": unit,
        "is_money": model.wording.is_money,
        "apart": model.group != "sites",
        "entities": entities,
    }
