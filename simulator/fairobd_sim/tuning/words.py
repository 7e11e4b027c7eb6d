"""What `tune` prints: lines and tables, in their order."""

from statistics import median

from fairobd.errors import counted
from fairobd.models.choice import model_for
from fairobd.times import format_age
from fairobd.views.figures import Listing
from fairobd_sim.report.promise import how_it_was_kept
from fairobd_sim.traces.cutting import span_in_words
from fairobd_sim.tuning.outcome import Outcome
from fairobd_sim.tuning.trade_off_words import about_the_trade_off, for_months, printed_saving
from fairobd_sim.tuning.trial import Targets, Testbed, Trial

_NOT_HELD_OUT = (
    "These figures come from the weeks that the weights were tuned on, so other weeks may do "
    "worse. Add --hold-out 0.25 to try the weights on weeks that they have not seen."
)


def outcome_in_words(outcome: Outcome) -> list[str | Listing]:
    chosen, held_out = outcome.chosen, outcome.held_out
    blocks: list[str | Listing] = [_about_the_baseline(chosen.testbed)]
    if outcome.trade_off:
        blocks += about_the_trade_off(outcome.trade_off, outcome)
    if outcome.is_met:
        weights = (f"{key} = {weight:g}" for key, weight in chosen.weights.items())
        blocks += ["", "[cost]", *weights]
    blocks += ["", _about_the_result(outcome), _table(outcome), *_jobs_and_the_promise(chosen)]
    if not held_out:
        return [*blocks, _NOT_HELD_OUT]
    return [
        *blocks,
        f"The tuning did not see the held-out rounds, {span_in_words(held_out.testbed.span)}. The "
        "controller starts afresh there, and is compared with the baseline of those rounds.",
        _about_the_targets(held_out, outcome.targets),
        *(f"Held out: {sentence}" for sentence in _jobs_and_the_promise(held_out)),
    ]


def _about_the_baseline(testbed: Testbed) -> str:
    settings, usual, as_money = testbed.settings, testbed.usual, for_months(testbed)
    bill, worst, total = (
        as_money(testbed.a_month(amount))
        for amount in (usual.bill, usual.worst_burden, usual.total_burden)
    )
    text = (
        f"This tunes {settings.policy.kind} on {testbed.trace.source}, "
        f"{span_in_words(testbed.span)}. The baseline is {model_for(settings).wording.baseline}. "
        f"In a month its bill is {bill}"
    )
    if testbed.has_rates:
        text += f", and it does health damage of {worst} to the worst-hit community"
        if testbed.has_several_communities:
            text += f" and {total} to all together"
    return f"{text}."


def _about_the_result(outcome: Outcome) -> str:
    chosen, testbed = outcome.chosen, outcome.chosen.testbed
    bill, baseline, allowance = (
        for_months(testbed)(testbed.a_month(amount))
        for amount in (chosen.overall.bill, chosen.baseline_bill, chosen.allowance)
    )
    text = (
        f"With {'these' if outcome.is_met else 'the nearest'} weights, the bill is {bill} a month"
    )
    if chosen.allowance:
        text += (
            f". The baseline's is {baseline}, after an allowance of {allowance} for work put off"
        )
    episodes = counted(len(chosen.episodes), "episode")
    length = format_age(testbed.settings.fleet.episode)
    return f"{text}. The rounds that were tuned on make {episodes} of up to {length}."


def _table(outcome: Outcome) -> Listing:
    """The chosen weights on each part of the trace, and how the tuned part's episodes vary."""
    parts, testbed = outcome.parts, outcome.chosen.testbed
    labels = {"saving": "bill cut"}  # By the names in `Performance`.
    if testbed.has_rates:
        labels["burden_cut"] = "burden cut"
    if not testbed.settings.is_loadless:
        labels["moves"] = "moves"
    savings = (for_months(testbed)(printed_saving(part)) for part in parts)
    rows = [["saving a month", *savings, "", "", ""]]
    for key, label in labels.items():
        overall = [getattr(part.overall, key) for part in parts]
        each = [getattr(episode, key) for episode in outcome.chosen.episodes]
        shares = *overall, min(each), median(each), max(each)
        rows.append([label, *(f"{share:z.1%}" for share in shares)])
    names = ["tuned on", "held out"] if outcome.held_out else ["tuned on"]
    return Listing(["", *names, "lowest\nepisode", "median\nepisode", "highest\nepisode"], rows)


def _about_the_targets(held_out: Trial, targets: Targets) -> str:
    overall, misses = held_out.overall, []
    if overall.burden_cut < targets.burden_cut:
        misses.append(
            f"the burden cut is {overall.burden_cut:z.2%}, and you asked for "
            f"{100 * targets.burden_cut:g}%"
        )
    if overall.moves > targets.moves:
        misses.append(f"moves are {overall.moves:.2%}, and you allowed {100 * targets.moves:g}%")
    verdict = "The weights meet your targets on the held-out rounds."
    if misses:
        verdict = f"The weights miss a target on the held-out rounds: {'; '.join(misses)}."
    if overall.saving < 0:
        verdict += " The bill there is higher than the baseline's."
    return verdict


def _jobs_and_the_promise(trial: Trial) -> list[str]:
    settings = trial.testbed.settings
    sentences = [owners.in_words(queue) for queue, owners in trial.owners.items()]
    if trial.promise:
        sentences.append(how_it_was_kept(settings.policy.kind, trial.promise, settings))
    return sentences
