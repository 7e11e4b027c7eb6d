"""What statements, pages and the verdict say of the promise."""

import math
from collections.abc import Iterable
from typing import Any, Literal

from fairobd.errors import counted
from fairobd.features.promise.books.record import Breach, CommunityRecord, PromiseRecord
from fairobd.features.promise.debts import BreachCause
from fairobd.ledger.account.account import Account
from fairobd.times import DAY, HOUR, format_time
from fairobd.views.doubts import METER_TOLERANCE
from fairobd.views.figures import hours, utc_span
from fairobd.views.rounding import Money

# Each follows "because".
CAUSES: dict[BreachCause, str] = {
    "ramp": "a ramp limit, which restricts how fast work may move, kept work from leaving in time",
    "late_decision": "a decision came late, and the workload left no room to make up for the delay",
    "workload": "the workload changed suddenly, and left no room to make up for the time before",
    "capacity": "a capacity changed suddenly, and left no room to make up for the time before",
    "limit": "a limit at a meter changed, and left no room to make up for the time before",
    "override": "an override by the operator left no room to make up for the time before it",
    "extra_power": "power beside the load, such as jobs that could wait no longer, did damage "
    "that no move of load could make up for",
    "downtime": "no round was decided, and the last decision stayed in force",
    "fleet": "the fleet did not follow the controller's decisions",
    "late_facts": "readings that came late showed more damage than the controller had known of",
    "correction": "readings that came late lifted the debt above a limit that had fallen since",
}
Unknown = Literal["contradicted", "unexplained_power", "unknown_rates", "unsettled", "lost_debt"]
UNKNOWNS: dict[Unknown, str] = {
    "contradicted": "the meters do not follow the decisions",
    "unexplained_power": "a meter is more than a tenth from the model, with no load readings to "
    "show why",
    "unknown_rates": "a health rate is still a stand-in for a part of the span",
    "unsettled": "late readings have not been processed yet",
    "lost_debt": "a community with a debt was left out of the promise for a while, and came back "
    "with a debt of 0",
}
_MOST_BREACHES_LISTED = 20


def worth(leeways: Iterable[float]) -> str:
    """The leeway in words, like "3 days' worth". If it changed, only the longest was promised."""
    seconds = max(leeways)
    units = ("day", DAY), ("hour", HOUR), ("minute", 60)
    unit, size = next((each for each in units if seconds % each[1] == 0), ("second", 1))
    return f"1 {unit}'s worth" if seconds == size else f"{seconds / size:,.10g} {unit}s' worth"


def unknowns(records: Iterable[CommunityRecord], account: Account) -> list[Unknown]:
    """The gaps in the data that could hide a breach."""
    deviations = (abs(meter.deviation) for meter in account.meters.by_site.values())
    # Without load readings, power beyond the model may be the site's own, or misplaced load.
    is_unexplained = max(deviations, default=0) > METER_TOLERANCE and not account.is_shadow
    applies: dict[Unknown, bool] = {
        "contradicted": account.evidence == "contradicted",
        "unexplained_power": is_unexplained and account.evidence in ("metered", "assumed"),
        "unknown_rates": account.totals.hours.unknown_rates > 0,
        "unsettled": not account.is_settled,
        "lost_debt": any(each.lost_its_debt for each in records),
    }
    return [kind for kind in applies if applies[kind]]


def has_held(record: PromiseRecord, account: Account) -> bool | None:
    """Whether the promise held. None if no breach is known, but the data cannot rule one out."""
    if record.is_broken:
        return False
    return None if unknowns(record.by_community.values(), account) else True


def share_in_force(seconds: float, account: Account) -> int | None:
    """The percentage of the span that was under the promise, or None if all of it was."""
    whole = account.totals.hours.total * HOUR
    return math.floor(100 * seconds / whole) if seconds < whole - 1 else None


def as_json(record: PromiseRecord, account: Account) -> dict[str, Any] | None:
    if not record.by_community:
        return None
    return {
        "held": has_held(record, account),
        "leeway_hours": max(record.leeways) / HOUR,
        "hours": record.seconds / HOUR,
        "communities": {
            name: each.last._asdict()
            | {"highest_debt": each.highest.debt, "highest_limit": each.highest_limit}
            for name, each in record.by_community.items()
        },
        "breaches": [
            {
                "community": name,
                "from": format_time(breach.start),
                "to": format_time(breach.end),
                "cause": breach.cause,
                **breach.level._asdict(),
            }
            for name, breach in _in_order(record)
        ],
    }


def sentences(record: PromiseRecord, account: Account) -> list[str]:
    """The statement's sentences: whether the promise held, and then each breach."""
    money, breaches = Money(account.model.settings.fleet.currency), _in_order(record)
    reference = account.model.wording.reference
    terms = f"no more damage than under {reference}, plus {worth(record.leeways)}"
    reasons = " and ".join(UNKNOWNS[x] for x in unknowns(record.by_community.values(), account))
    outcome = {
        True: "held for every community",
        False: f"was broken {counted(len(breaches), 'time')}",
        None: f"has no known breach, but cannot be confirmed, because {reasons}",
    }[has_held(record, account)]
    whose = "by the shadow's own decisions, the promise" if account.is_shadow else "the promise"
    lines = [f"{whose.capitalize()} {outcome}. It says that each community bears {terms}."]
    if share_in_force(record.seconds, account) is not None:
        lines[0] += (
            f" It was in force for only {hours(record.seconds / HOUR)} of this span, and the debts "
            "start at 0 each time that it comes into force."
        )
    lines += [
        f"The debt to {name} was above its limit, at {money(each.overdue.debt)} "
        f"against {money(each.overdue.limit)}, but did not grow there. It dates from "
        "before this span, or from a higher limit."
        for name, each in record.by_community.items()
        if each.overdue and not each.breaches
    ][:_MOST_BREACHES_LISTED]
    lines += [
        f"It was broken for {name} from {utc_span(breach.start, breach.end)}, because "
        f"{CAUSES[breach.cause]}. The debt rose to {money(breach.level.debt)}, against "
        f"a limit of {money(breach.level.limit)}."
        for name, breach in breaches[:_MOST_BREACHES_LISTED]
    ]
    if more := len(breaches[_MOST_BREACHES_LISTED:]):
        lines.append(f"`fairobd report --json` lists the other {more} too.")
    return lines


HEADERS = ["community", "highest debt", "limit then", "final debt", "final limit", "breaches"]


def rows(record: PromiseRecord, currency: str) -> list[list[str]]:
    """A row of cells for each community, in the order of `HEADERS`."""
    return [
        [name, *map(Money(currency), (*each.peak, *each.last)), str(len(each.breaches))]
        for name, each in record.by_community.items()
    ]


def _in_order(record: PromiseRecord) -> list[tuple[str, Breach]]:
    named = record.by_community.items()
    return sorted(((n, b) for n, each in named for b in each.breaches), key=lambda e: e[1].start)
