"""The page at /, for those without Grafana."""

import json
from collections.abc import Iterable
from itertools import cycle
from typing import Any

from fairobd.round.decision import Record
from fairobd.times import parse_time
from fairobd.views.charts import Chart, chart
from fairobd.views.explanation import explain
from fairobd.views.figures import COLORS, templates
from fairobd.views.payload import out_of_service, plan_payload
from fairobd.views.verdict import current_meters
from fairobd.views.vitals import Vitals

_MOST_PEAK_CHARTS = 6


class StatusPage:
    def __init__(self, vitals: Vitals) -> None:
        self._vitals = vitals
        self._drawn: tuple[Record | None, dict[str, Any]] = None, {}
        self._template = templates().get_template("status.html")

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
            debts=review and review.debts,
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
    charts = [
        chart("allocation", by_site, sites),
        chart("allocation", planned, sites, title="Plan"),
        chart(model.wording.measure, by_entity, names),
        chart("dual", by_entity, names, title="Fairness price"),
        chart("debt", {time: each.get("promise", {}) for time, each in rounds.items()}, names),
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
        "peak_charts": _peak_charts(by_site, payload["sites"]),
        "explanation": explain(last.decision),
        "legend": f"{model.wording.about_measure} {model.wording.about_dual}",
        "entity": model.wording.entity,
        "measure": model.wording.measure,
        "apart": model.group != "sites",
        "entities": entities,
    }


def _peak_charts(
    by_site: dict[float, Any], present: dict[str, Any]
) -> list[tuple[Chart, dict[str, str]]]:
    """Chart the power and each charge's billed peak, for the first few sites with charges."""
    charts = []
    for name in [name for name, site in present.items() if "peaks" in site][:_MOST_PEAK_CHARTS]:
        rounds = {time: _kilowatts(sites.get(name, {})) for time, sites in by_site.items()}
        colors = dict(zip(_kilowatts(present[name]), ["currentColor", *COLORS], strict=False))
        if drawn := chart("kw", rounds, list(colors), title=f"{name}, kW"):
            charts.append((drawn, colors))
    return charts


def _kilowatts(site: dict[str, Any]) -> dict[str, dict[str, float]]:
    if "peaks" not in site:
        return {}
    billed = {
        f"peak {p['charge']}": {"kw": p["billed_kw"]} for p in site["peaks"] if p["billed_kw"]
    }
    return {"power": {"kw": site["power_kw"]}} | billed
