"""Is all well? The page, `status --check` and the metrics all take their answer from here."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from fairobd.config.settings import Settings
from fairobd.errors import some
from fairobd.times import format_age
from fairobd.views.payload import out_of_service

KINDS = ("daemon", "configuration", "feed", "decision", "input", "site", "unserved", "meter")
_METER_TOLERANCE = 0.1


class Concern(NamedTuple):
    kind: str
    text: str


def verdict(
    state: dict[str, Any] | None, settings: Settings, of_the_daemon: Sequence[Concern]
) -> list[Concern]:
    """The reasons why not. `state` is an overview."""
    concerns = list(of_the_daemon)
    if state and state["decision"]:
        concerns += [*_about_service(state, settings), *_about_the_decision(state, settings)]
    elif state:
        waiting = f" It waits for {some(state['waiting_for'])}." * bool(state["waiting_for"])
        concerns.append(Concern("decision", f"No round has been decided yet.{waiting}"))
    return concerns


def _about_service(state: dict[str, Any], settings: Settings) -> Iterator[Concern]:
    """A drain is somebody's decision, and no concern while the other sites can cope."""
    decision = state["decision"]
    barred = out_of_service(decision | {"overrides": state["overrides"]})
    built = [site.name for site in settings.site if site.capacity]
    if all(name in barred for name in built):
        yield Concern("site", "Every site is drained or down.")
    elif down := [name for name in built if barred.get(name) == "down"]:
        yield Concern("site", f"Down, by its own report: {some(down)}.")
    # A pool leaves demand unserved whenever that is the cheaper course.
    if decision["unserved"] and settings.cost.shortfall is None:
        lacking = [name for name, o in decision.get("origins", {}).items() if o["unserved"]]
        where = f", in {some(lacking)}" * bool(lacking)
        amounts = f"{decision['unserved']:.4g} of a workload of {decision['workload']:.4g}"
        yield Concern("unserved", f"{amounts} is unserved{where}.")


def _about_the_decision(state: dict[str, Any], settings: Settings) -> Iterator[Concern]:
    decision, age, waiting = state["decision"], state["decision_age_seconds"], state["waiting_for"]
    # The event clock has no timetable, so there only the decision's age can tell.
    is_old = settings.inputs.clock == "event" and age > 2 * settings.round + settings.inputs.grace
    if waiting == ["clock"]:
        yield Concern("decision", "The clock was set back, so the last round lies in the future.")
    elif state["overdue"] or is_old:
        yield Concern("decision", f"A decision is overdue: the last was {format_age(age)} ago.")
    if failure := decision.get("plan_failure"):
        yield Concern("decision", f"The plan failed ({failure}), so FairOBD decided.")
    if degraded := decision["degraded"]:
        yield Concern("input", f"No fresh reading, so a stand-in is used: {some(degraded)}.")
    meters = {name: site["meter"] for name, site in decision["sites"].items() if "meter" in site}
    if off := [name for name, m in meters.items() if abs(m["deviation"]) > _METER_TOLERANCE]:
        yield Concern("meter", f"The meter is more than a tenth from the model: {some(off)}.")
