"""What statements, pages and the verdict say of the promise."""

from collections.abc import Iterable
from typing import Any

from fairobd.account.account import Account
from fairobd.account.promise import Breach, PromiseRecord
from fairobd.episode.debts import BreachCause
from fairobd.errors import counted
from fairobd.times import DAY, HOUR, format_time
from fairobd.views.figures import hours, money

# Each follows "because". A community's own readers get them too.
CAUSES: dict[BreachCause, str] = {
    "ramp": "a ramp limit, which restricts how fast work may move, kept work from leaving in time",
    "late_decision": "a decision came late, and the workload left no room to make up for the delay",
    "workload": "the workload changed suddenly, and left no room to make up for the time before",
    "capacity": "a capacity changed suddenly, and left no room to make up for the time before",
    "override": "an override by the operator left no room to make up for the time before it",
    "downtime": "the controller was not running, and its last decision stayed in force",
    "fleet": "the fleet did not follow the controller's decisions",
    "late_facts": "readings that came late showed more damage than the controller had known of",
    "correction": "readings that came late lifted the debt above a limit that had fallen since",
}
_MOST_BREACHES_LISTED = 20


def worth(leeways: Iterable[float]) -> str:
    """Like "3 days' worth". If the leeway was changed, the longest is what can be promised."""
    seconds = max(leeways)
    units = ("day", DAY), ("hour", HOUR), ("minute", 60)
    unit, size = next((each for each in units if seconds % each[1] == 0), ("second", 1))
    return f"1 {unit}'s worth" if seconds == size else f"{seconds / size:,.10g} {unit}s' worth"


def has_held(is_broken: bool, account: Account) -> bool | None:
    """None where no breach is known, but the facts cannot rule one out."""
    if is_broken:
        return False
    return True if account.is_settled and account.evidence != "contradicted" else None


def as_json(record: PromiseRecord, account: Account) -> dict[str, Any] | None:
    if not record.by_community:
        return None
    return {
        "held": has_held(record.is_broken, account),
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
    """For the statement: whether it held, and then each breach."""
    if not record.by_community:
        return []
    currency, breaches = account.model.settings.fleet.currency, _in_order(record)
    terms = f"no more damage than under the split by capacity, plus {worth(record.leeways)}"
    outcome = {
        True: "held for every community",
        False: f"was broken {counted(len(breaches), 'time')}",
        None: "cannot be confirmed, because of the doubts about these figures",
    }[has_held(record.is_broken, account)]
    whose = "by the shadow's own decisions, the promise" if account.is_shadow else "the promise"
    lines = [f"{whose.capitalize()} {outcome}. It says that each community bears {terms}."]
    if record.seconds < account.totals.hours.total * HOUR - 1:
        lines[0] += f" It was in force for only {hours(record.seconds / HOUR)} of this span."
    lines += [
        f"It was broken for {name} from {format_time(breach.start)} to {format_time(breach.end)}, "
        f"because {CAUSES[breach.cause]}. The debt rose to {money(breach.level.debt, currency)}, "
        f"against a limit of {money(breach.level.limit, currency)}."
        for name, breach in breaches[:_MOST_BREACHES_LISTED]
    ]
    if more := len(breaches[_MOST_BREACHES_LISTED:]):
        lines.append(f"`fairobd report --json` lists the other {more} too.")
    return lines


HEADERS = ["community", "debt at the end", "limit", "highest debt", "limit then", "breaches"]


def rows(record: PromiseRecord, currency: str) -> list[list[str]]:
    """Under `HEADERS`."""
    return [
        [name, *(money(x, currency) for x in (*each.last, *each.highest)), str(len(each.breaches))]
        for name, each in record.by_community.items()
    ]


def _in_order(record: PromiseRecord) -> list[tuple[str, Breach]]:
    named = record.by_community.items()
    return sorted(((n, b) for n, each in named for b in each.breaches), key=lambda e: e[1].start)
