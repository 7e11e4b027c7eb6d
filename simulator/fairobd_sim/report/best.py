"""What `opt` is the best of, and why another total can be lower."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from fairobd.errors import counted, some
from fairobd.features.queues import Queues
from fairobd.models.model import Model
from fairobd_sim.backtest.actual import ACTUAL
from fairobd_sim.backtest.parallel import Figures
from fairobd_sim.backtest.replay import Method

_SOLVER_ERROR = 1e-4  # As a share of the total.
ABOUT_DAMAGE_PUT_OFF = (
    "Work that is put off past the trace's end does its health damage later. The burdens leave "
    "that out, so part of a cut in them may be only put off."
)


def about_the_best(rows: Sequence[Figures], model: Model, method: Method) -> list[str]:
    """`rows` are the policies of a replay, or the points of a sweep."""
    by_settings = defaultdict(list)
    for row in rows:
        by_settings[str(row.get("settings"))].append(row)
    below = (x for same in by_settings.values() for x in _below_the_best(same, model, method))
    return [*_about_the_promise(rows), *_about_the_jobs(rows), *dict.fromkeys(below)]


def _about_the_jobs(rows: Sequence[Figures]) -> Iterator[str]:
    if any(row.get("jobs") for row in rows):
        yield (
            "A job's delay is how much later it ended than in the baseline. The pauses are those "
            "of the whole replay."
        )
    if any(row.get(Queues.key) for row in rows):
        yield (
            "Work that is only put off is not a saving. The allowance is what its power cost the "
            "baseline on average. It is not in the policy's bill, but it is in the total, and it "
            "comes off the baseline's bill before the two bills are compared."
        )
    if any(row.get(Queues.key) and row["worst_burden"] for row in rows):
        yield ABOUT_DAMAGE_PUT_OFF
    if bounds := dict.fromkeys(row["policy"] for row in rows if row.get("is_lower_bound")):
        yield (
            f"The cost of {' and '.join(bounds)} is a lower bound, which no real cluster reaches. "
            "It divides the jobs' work at will, as if every job could pause and shrink for free."
        )


def _about_the_promise(rows: Sequence[Figures]) -> list[str]:
    bound = [row for row in rows if "promise" in row and row["worst_burden"]]
    policies = {row["policy"] for row in bound} - {ACTUAL}
    if not policies:
        return []
    broken = dict.fromkeys(row["policy"] for row in bound if row["promise"]["broken_rounds"])
    failed = [policy for policy in broken if policy != ACTUAL]
    sentence = f"Every policy {'is held to' if failed else 'keeps'} the promise"
    if any("promise" not in row for row in rows):
        sentence += " where the settings make it"
    if "opt" in policies:
        sentence += ", opt too. So opt is the best possible with the promise, and a total without "
        sentence += "the promise can be lower"
    sentence += "."
    if failed:
        sentence += f" It was still broken under {some(failed, 10)}."
    if any(row["policy"] == ACTUAL for row in bound):
        sentence += " The row for actual is what really happened, and was not held to it."
    return [sentence]


def _below_the_best(rows: Sequence[Figures], model: Model, method: Method) -> list[str]:
    best = next((row for row in rows if row["policy"] == "opt"), None)
    return [
        f"The total of {row['policy']} is below that of opt, because "
        f"{_why_it_is_lower(row, best, model, method)}."
        for row in rows
        if best and row["total"] < best["total"] - 1e-6 * abs(best["total"])
    ]


def _why_it_is_lower(row: Figures, best: Figures, model: Model, method: Method) -> str:
    if best["total"] - row["total"] < _SOLVER_ERROR * abs(best["total"]):
        return "opt is solved only approximately. Take the two as equal"
    known = []
    if broken := row.get("promise", {}).get("broken_rounds"):
        known.append(f"it broke the promise in {counted(broken, 'round')}")
    if row["unserved_share"] > best["unserved_share"] + 1e-6:
        known.append("it left more of the demand unserved")
    if row["policy"] == ACTUAL:
        known.append("what really ran was not bound by the limits that opt keeps")
    if known:
        return " and ".join(known)
    possible = {
        "opt exceeds the ramp limits as little as it can": model.limits.has_ramp,
        "opt must also meet benchmark.deviation": method.benchmark.deviation is not None,
        "opt may not leave a debt above a limit that has fallen": "promise" in row,
        "opt keeps to limits at the meter where whole jobs may not": "jobs" in row,
        "opt cannot revise within a round": method.live,
        "opt only approximates charges that get cheaper with size": model.bills_intervals,
    }
    reasons = [reason for reason, applies in possible.items() if applies]
    return ", or because ".join(reasons) or "opt is solved only approximately"
