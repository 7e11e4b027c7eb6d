"""Is all well? The page, `status --check` and the metrics all take their answer from here."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from fairobd.config.file import Config
from fairobd.config.settings import Settings
from fairobd.errors import plain, some
from fairobd.ledger.account.account import Account
from fairobd.ledger.account.recent import Recent, recent_seconds
from fairobd.models.model import Model
from fairobd.times import format_age, parse_time
from fairobd.views.doubts import METER_TOLERANCE
from fairobd.views.feature_view import Concern, View
from fairobd.views.payload import out_of_service
from fairobd.views.savings import Savings

_KINDS = (
    *("daemon", "configuration", "feed", "decision", "input", "site", "unserved"),
    *("meter", "following", "plan"),
)


class Review(NamedTuple):
    """What the page, the metrics and `status` show of the ledger."""

    account: Account | None  # Of the present episode.
    recent: Recent
    features: Mapping[str, Any]  # What each one's `View.present` gave, by key.

    @property
    def savings(self) -> Savings | None:
        return Savings(self.account) if self.account else None


def present_in(review: Review | None, view: View) -> Any:
    return review.features.get(view.key) if review else None


def kinds_for(model: Model) -> list[str]:
    return [*_KINDS, *(kind for view in model.all_that_are(View) for kind in view.concern_kinds)]


def verdict(
    state: dict[str, Any] | None,
    review: Review | None,
    config: Config,
    of_the_daemon: Sequence[Concern],
) -> list[Concern]:
    """The reasons why not all is well, if there are any. `state` is the status overview."""
    concerns = list(of_the_daemon)
    if state and state["decision"]:
        concerns += [*_about_service(state, config), *_about_the_decision(state, config)]
        concerns += _about_the_model(state["decision"])
        concerns += _about_the_fleet(review.recent, config.model.wording.whole) if review else ()
        for view in config.model.all_that_are(View):
            concerns += view.concerns(
                state["decision"], present_in(review, view), _now(state, config)
            )
    elif state:
        waiting = f" It waits for {some(state['waiting_for'])}." * bool(state["waiting_for"])
        concerns.append(Concern("decision", f"No round has been decided yet.{waiting}"))
    return concerns


def _now(state: dict[str, Any], settings: Settings) -> float:
    decision = state["decision"]
    if settings.inputs.clock == "event":
        return parse_time(decision["time"])
    # The payloads of the first release have no `at`.
    return parse_time(decision.get("at", decision["time"])) + float(state["decision_age_seconds"])


def _about_service(state: dict[str, Any], settings: Settings) -> Iterator[Concern]:
    """Concerns about sites and unserved demand. A drain is deliberate, and by itself no concern."""
    decision = state["decision"]
    barred = out_of_service(decision | {"overrides": state["overrides"]})
    built = [site.name for site in settings.site if site.capacity]
    if built and all(name in barred for name in built):
        yield Concern("site", "Every site is drained or down.")
    elif down := [name for name in built if barred.get(name) == "down"]:
        yield Concern("site", f"Reported as down: {some(down)}.")
    # A pool leaves demand unserved whenever that is cheaper.
    if decision["unserved"] and settings.cost.shortfall is None:
        lacking = [name for name, o in decision.get("origins", {}).items() if o["unserved"]]
        where = f", in {some(lacking)}" * bool(lacking)
        unserved, workload = plain(decision["unserved"], 4), plain(decision["workload"], 4)
        yield Concern("unserved", f"{unserved} of a workload of {workload} is unserved{where}.")


def _about_the_decision(state: dict[str, Any], settings: Settings) -> Iterator[Concern]:
    decision, age, waiting = state["decision"], state["decision_age_seconds"], state["waiting_for"]
    # The event clock has no timetable, so there only the decision's age can tell.
    is_old = settings.inputs.clock == "event" and age > 2 * settings.round + settings.inputs.grace
    if waiting == ["clock"]:
        yield Concern("decision", "The clock was set back, so the last round lies in the future.")
    elif state["overdue"] or is_old:
        yield Concern("decision", f"A decision is overdue: the last was {format_age(age)} ago.")
    if failure := decision.get("plan_failure"):
        yield Concern("plan", f"The plan failed ({failure}), so FairOBD decided.")
    if degraded := decision["degraded"]:
        yield Concern("input", f"No fresh reading, so a stand-in is used: {some(degraded)}.")


def _about_the_model(decision: dict[str, Any]) -> Iterator[Concern]:
    meters = current_meters(decision)
    if off := [name for name, meter in meters.items() if abs(meter["deviation"]) > METER_TOLERANCE]:
        yield Concern("meter", f"The meter is more than a tenth from the model: {some(off)}.")


def _about_the_fleet(recent: Recent, whole: str) -> Iterator[Concern]:
    if dead := recent.meters_in_doubt:
        yield Concern("meter", f"The meter reads too low, and may be dead: {some(dead)}.")
    if recent.following.is_far_from_workload:
        share = recent.following.load / recent.following.workload
        yield Concern("following", f"The load readings add up to {share:.0%} of the workload.")
    elif recent.following.is_ignored:
        yield Concern(
            "following",
            f"The {whole} does not follow the decisions: {recent.following.misplaced_share:.0%} of "
            "its load runs at another site than was decided, by the latest readings.",
        )
    elif recent.meters_contradict:
        yield Concern("following", f"By its meters, the {whole} does not follow the decisions.")


def current_meters(decision: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The `meter` of each site in this payload, unless its readings have grown old."""
    oldest = parse_time(decision["time"]) - recent_seconds(decision["duration"])
    meters = {name: site["meter"] for name, site in decision["sites"].items() if "meter" in site}
    return {name: meter for name, meter in meters.items() if parse_time(meter["until"]) > oldest}
