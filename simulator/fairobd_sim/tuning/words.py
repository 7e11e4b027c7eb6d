"""What `tune` prints: paragraphs and tables, in their order."""

from statistics import median

from fairobd.errors import counted
from fairobd.times import format_age
from fairobd.views.figures import Listing
from fairobd_sim.report.promise import how_it_was_kept
from fairobd_sim.traces.cutting import span_in_words
from fairobd_sim.tuning.outcome import Outcome, Part
from fairobd_sim.tuning.trade_off_words import (
    about_the_baseline,
    about_the_trade_off,
    for_months,
    printed_saving,
)
from fairobd_sim.tuning.trial import Targets


def outcome_in_words(outcome: Outcome) -> list[str | Listing]:
    testbed, chosen = outcome.tuned
    blocks: list[str | Listing] = [about_the_baseline(testbed)]
    if outcome.trade_off:
        blocks = about_the_trade_off(outcome.trade_off, outcome)
    if outcome.is_met:
        weights = (f"{key} = {weight:g}" for key, weight in chosen.weights.items())
        blocks += [f"For {testbed.settings.policy.kind}:", "\n".join(["[cost]", *weights])]
    blocks += _about_the_tuned_part(outcome)
    if outcome.held_out:
        return [*blocks, *_about_the_held_out_part(outcome, outcome.held_out)]
    return [
        *blocks,
        "These figures come from the weeks that the weights were tuned on, so other weeks may do "
        "worse. Add --hold-out 0.25 to try the weights on weeks that they have not seen.",
    ]


def _about_the_tuned_part(outcome: Outcome) -> list[str | Listing]:
    testbed, trial = outcome.tuned
    as_money = for_months(testbed)
    bill = as_money(testbed.a_month(trial.overall.bill))
    baseline = as_money(testbed.a_month(testbed.baseline_bill(trial)))
    if trial.allowance:
        allowance = as_money(testbed.a_month(trial.allowance))
        baseline += f", after an allowance of {allowance} for work put off"
    rows = []
    for key, label in _labels(outcome).items():
        each = [getattr(episode, key) for episode in trial.episodes]
        shares = getattr(trial.overall, key), min(each), median(each), max(each)
        rows.append([label, *(f"{share:z.1%}" for share in shares)])
    return [
        f"With {'these' if outcome.is_met else 'the nearest'} weights, the bill is {bill} a month, "
        f"against the baseline's {baseline}. Over {counted(len(trial.episodes), 'episode')} of "
        f"{format_age(testbed.settings.fleet.episode)}:",
        Listing(["", "overall", "lowest", "median", "highest"], rows),
        *_about_jobs_and_the_promise(outcome.tuned),
    ]


def _about_the_held_out_part(outcome: Outcome, held_out: Part) -> list[str | Listing]:
    parts, settings = outcome.parts, held_out.testbed.settings
    spans = [testbed.trace.extent(settings.round) for testbed, _ in parts]
    as_money = for_months(outcome.tuned.testbed)
    rows = [
        ["length", *(format_age(span.end - span.start) for span in spans)],
        ["saving a month", *(as_money(printed_saving(*part)) for part in parts)],
    ]
    for key, label in _labels(outcome).items():
        rows.append([label, *(f"{getattr(trial.overall, key):z.1%}" for _, trial in parts)])
    return [
        f"The rounds {span_in_words(spans[1])} were held out, so the tuning did not see them. The "
        "controller starts afresh there, and each part is compared with its own baseline.",
        Listing(["", "tuned on", "held out"], rows),
        _about_the_targets(held_out, outcome.targets),
        *(f"Held out: {sentence}" for sentence in _about_jobs_and_the_promise(held_out)),
    ]


def _about_the_targets(held_out: Part, targets: Targets) -> str:
    overall, misses = held_out.trial.overall, []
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


def _about_jobs_and_the_promise(part: Part) -> list[str]:
    settings, trial = part.testbed.settings, part.trial
    sentences = [owners.in_words(queue) for queue, owners in trial.owners.items()]
    if trial.promise:
        sentences.append(how_it_was_kept(settings.policy.kind, trial.promise, settings))
    return sentences


def _labels(outcome: Outcome) -> dict[str, str]:
    """The shares that mean something for this fleet, by their names in `Performance`."""
    labels, testbed = {"saving": "bill cut"}, outcome.tuned.testbed
    if testbed.has_rates:
        labels["burden_cut"] = "burden cut"
    if not testbed.settings.is_loadless:
        labels["moves"] = "moves"
    return labels
