"""Takes back the retained messages of the sites, origins and plan that a fleet no longer has."""

from collections.abc import Iterable, Iterator
from typing import Any

from fairobd.views.payload import encode, part_payloads

Json = dict[str, Any]
_GROUPS = ("sites", "origins")
_CLEARS = b""  # An empty retained message makes the broker drop the one that it has.


class Retained:
    """What the broker may be retaining. Messages come with the end of their topic.

    A broker that has crashed brings back whatever it last saved. So each connection starts from
    all that the fleet has ever had, by the settings of its stored decisions.
    """

    def __init__(self, past_settings: Iterable[Json]) -> None:
        self._parts: dict[str, Json] = {group: {} for group in _GROUPS}
        self._has_plan = False
        for settings in past_settings:
            for site in settings["site"]:
                part = self._parts["sites"].setdefault(site["name"], {})
                if site.get("replicas_per_unit"):
                    part["replicas"] = 0
            for origin in settings.get("origin", ()):
                self._parts["origins"][origin["name"]] = {"routes": origin["latency"]}
            self._has_plan |= settings["policy"]["kind"] == "planner"

    def replace_parts(self, decision: Json) -> Iterator[tuple[str, bytes]]:
        """The decision's own parts. Each that it lacks says zero once, and is then cleared."""
        yield from part_payloads(decision).items()
        present = {group: decision.get(group, {}) for group in _GROUPS}
        removed = {
            group: {name: _zeroed(p) for name, p in parts.items() if name not in present[group]}
            for group, parts in self._parts.items()
        }
        for topic, zero in part_payloads(decision | removed).items():
            yield topic, zero
            yield topic, _CLEARS
        self._parts = present

    def replace_plan(self, plan: Json | None) -> Iterator[tuple[str, bytes]]:
        if plan:
            yield "plan", encode(plan)
        elif self._has_plan:
            yield "plan", _CLEARS
        self._has_plan = bool(plan)


def _zeroed(part: Json) -> Json:
    if "routes" in part:
        routes = dict.fromkeys(part["routes"], 0.0)
        return {"workload": 0.0, "unserved": 0.0, "latency": None, "routes": routes}
    replicas = {"replicas": 0} if "replicas" in part else {}
    return {"allocation": 0.0, "share": 0.0, "dual": 0.0, "burden": 0.0} | replicas
