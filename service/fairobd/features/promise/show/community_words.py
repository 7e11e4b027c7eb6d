"""The statement's terms, in words for a community's own readers."""

from fairobd.features.promise.debts import BreachCause
from fairobd.features.promise.show.words import Unknown
from fairobd.ledger.account.account import Evidence

_NO_ROOM = "and the other data centers had no room to make up for the time before."
CAUSES: dict[BreachCause, str] = {
    "ramp": "The operator limits how fast work may move, and the work could not leave in time.",
    "late_decision": f"The controller decided late, {_NO_ROOM}",
    "workload": f"The amount of work changed suddenly, {_NO_ROOM}",
    "capacity": f"A data center's capacity changed suddenly, {_NO_ROOM}",
    "limit": f"The limit on a data center's power changed suddenly, {_NO_ROOM}",
    "override": f"The operator overruled the controller, {_NO_ROOM}",
    "extra_power": "A data center used electricity that could not move, such as for jobs that "
    "could wait no longer, and too little other work could move away to make up for it.",
    "downtime": "The controller made no decisions, so the work stayed where it had last been sent.",
    "fleet": "The data centers did not follow the controller's decisions.",
    "late_facts": "Figures that arrived late showed more harm than the controller had known of.",
    "correction": "Figures that arrived late showed more harm than the limit allowed by then.",
}

EVIDENCE: dict[Evidence, str] = {
    "measured": "The data centers reported how much work each really did.",
    "metered": "Meters show how much electricity each data center really used.",
    "assumed": "The electricity use is calculated from where the work was meant to run. "
    "Measurements that would confirm this are missing for all or part of the period.",
    "contradicted": "Meters show how much electricity each data center really used.",
}

# Each follows "because".
UNKNOWNS: dict[Unknown, str] = {
    "contradicted": "the work did not run where the controller sent it",
    "unexplained_power": "a meter shows another use of electricity than was expected, and it is "
    "not known why",
    "unknown_rates": "some figures for the harm of electricity are missing",
    "unsettled": "new figures have arrived that are not in this page yet",
    "lost_debt": "the count of extra harm was stopped for a while, and then began again at zero",
}

_COARSE = "Some measurements are totals for a long time, so it is not known when the harm was done."
_UNLIKE = "The trial and the real data centers differed in ways that affect this comparison."
# By the kind of doubt. Those that concern only the operator's money have no sentence, and nor do
# the doubts about a feature's part of the bill.
DOUBTS: dict[str, str | None] = {
    "contradicted": "The meters show that the work did not run where the controller sent it. So "
    "the extra harm can only be estimated roughly, from the meters.",
    "not_followed": "Much of the work did not run where the controller sent it. The figures are "
    "for where it really ran.",
    "odd_load": "Some of the data centers' reports of their work look wrong, and were used anyway.",
    "unknown_prices": None,
    "unknown_rates": "For part of the period, a figure for the harm of electricity is missing, and "
    "an estimate is used. The count of extra harm includes that time, but the comparison of the "
    "two totals leaves it out. So the two can differ widely.",
    "thin_rates": "Some figures cover only a part of the time that they are used for.",
    "downtime": "For part of the period the controller made no decisions. The work is taken to "
    "have stayed where it had last been sent.",
    "meter_in_doubt": "A meter read too low to be believed, so a calculation is used in its place.",
    "unknown_slope": "A meter differs from what was expected of its data center. That makes the "
    "comparison less certain.",
    "long_readings": _COARSE,
    "cut_readings": _COARSE,
    "wrong_model": _UNLIKE,
    "other_load": _UNLIKE,
    "other_limits": _UNLIKE,
    "currencies": "The currency changed during the period, and amounts in both are added together.",
    "unsettled": "New figures have arrived that are not in this page yet.",
}
