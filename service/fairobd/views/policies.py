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
_WITHOUT_LOAD = {
    "fairobd": "Weighs the bill and fairness",
    "planner": "The same as fairobd, since there is no load to plan",
    "robd": "Weighs the bill, and ignores fairness",
    "dmd": "The same as fairobd, since there is no load to move",
    "hitmin": "The same as robd, since there is no load to move",
}


def meanings(model: Model) -> dict[str, str]:
    own = {} if model.splits_a_total else _IN_A_POOL
    if model.settings.is_loadless:
        own = _WITHOUT_LOAD
    if any(model.settings.most_extra_power.values()):
        own = own | {"proportional": f"The baseline: {model.wording.baseline}"}
        own["opt"] = "A lower bound, knowing the whole future"
    return _MEANINGS | own


def about_costs(model: Model) -> str:
    score = (
        "Policies are ranked by their total, which is a score in points. Each "
        f"{model.settings.fleet.currency} of the bill counts as one point."
    )
    if model.settings.is_loadless:
        return (
            f"{score} The running cost is that of energy. Fairness is a penalty: cost.fairness "
            "sets its size, and nobody pays it in money."
        )
    latency = " and latency" if model.settings.cost.latency else ""
    is_a_reward = model.fairness.sign < 0
    reward = " In a pool, fairness is a reward, and so below zero." if is_a_reward else ""
    return (
        f"{score} The running cost is that of energy, plus the penalty for "
        f"{model.wording.other_costs}{latency}. Moving load and fairness are penalties too. Your "
        f"weights under [cost] set their size, and nobody pays them in money.{reward}"
    )
