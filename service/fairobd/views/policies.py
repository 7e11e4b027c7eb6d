"""Policies and their costs, in words for those who have not read the paper."""

from fairobd.models.model import Model

_MEANINGS = {
    "fairobd": "Weighs the bill, moving load and fairness, round by round",
    "planner": "Plans ahead on forecasts, with a guard against bad ones",
    "robd": "Weighs the bill and moving load, and ignores fairness",
    "dmd": "Weighs the bill and fairness, and moves load freely",
    "hitmin": "Takes the cheapest power first",
    "proportional": "Splits the workload by capacity, as most fleets do",
    "actual": "What the fleet really carried, by the trace's load columns",
    "opt": "The best possible, knowing the whole future",
    "fairopt": "The fairest possible, knowing the whole future",
}
_IN_A_POOL = {
    "hitmin": "Takes each round's cheapest choice, and ignores all else",
    "proportional": "Serves all the demand that fits",
    "actual": "What the pool really carried, by the trace's load column",
}


def meanings(model: Model) -> dict[str, str]:
    return _MEANINGS if model.splits_a_total else _MEANINGS | _IN_A_POOL


def about_costs(model: Model) -> str:
    latency = " and latency" if model.settings.cost.latency else ""
    is_a_reward = model.fairness.sign < 0
    reward = " In a pool, fairness is a reward, and so below zero." if is_a_reward else ""
    return (
        f"The running cost is that of energy, plus the penalty for {model.wording.other_costs}"
        f"{latency}. Moving load and fairness are penalties too. Your weights under [cost] set "
        f"their size, and nobody pays them in money.{reward}"
    )
