"""The trade-off as a table to choose from, and the price of health in sentences."""

from fairobd.features.promise.settings import has_promise, leeway_of
from fairobd.features.promise.show.words import worth
from fairobd.models.choice import model_for
from fairobd.times import HOUR
from fairobd.views.figures import Listing, money, money_places, unit_of
from fairobd.views.rounding import Money
from fairobd_sim.traces.cutting import span_in_words
from fairobd_sim.tuning.outcome import Outcome, Part
from fairobd_sim.tuning.trade_off import Price, TradeOff
from fairobd_sim.tuning.trial import Testbed, Trial


def about_the_trade_off(trade_off: TradeOff, outcome: Outcome) -> list[str | Listing]:
    testbed, chosen = outcome.tuned
    unfair = trade_off.rows[0]
    if outcome.no_promise:
        price = _price_of_health(outcome.tuned, outcome.no_promise, "fairness = 0 and no promise")
    else:
        price = _price_of_health(outcome.tuned, unfair, "fairness = 0")
    return [
        _what_is_fixed(trade_off, testbed),
        _table(trade_off, testbed, chosen),
        _how_to_read_it(trade_off, outcome),
        price,
    ]


def about_the_baseline(testbed: Testbed) -> str:
    as_money, wording = for_months(testbed), model_for(testbed.settings).wording
    bill, worst, total = (
        as_money(testbed.a_month(amount))
        for amount in (testbed.usual.bill, testbed.usual.worst_burden, testbed.usual.total_burden)
    )
    sentence = f"The baseline is {wording.baseline}. In a month its bill is {bill}"
    if not testbed.has_rates:
        return f"{sentence}."
    sentence += f", and it does health damage of {worst} to the worst-hit community"
    if _has_several_communities(testbed):
        sentence += f" and {total} to all together"
    return f"{sentence}."


def for_months(testbed: Testbed) -> Money:
    """Formats a month's money. Only the smallest fleets get cents."""
    places = money_places(testbed.a_month(testbed.usual.bill) / 100)
    return Money(testbed.settings.fleet.currency, places)


def printed_saving(testbed: Testbed, trial: Trial) -> float:
    """A month's saving, as the difference of the two bills as they are printed."""
    bills = testbed.baseline_bill(trial), trial.overall.bill
    return for_months(testbed).difference(*map(testbed.a_month, bills))


def _what_is_fixed(trade_off: TradeOff, testbed: Testbed) -> str:
    settings, model = testbed.settings, model_for(testbed.settings)
    span = span_in_words(testbed.trace.extent(settings.round))
    promise = "there is no promise"
    if has_promise(model):
        promise = f"the promise limits each community's extra damage to {worth([leeway_of(model)])}"
    sentences = [
        "This is the trade-off between the bill and health, from no fairness to the fairest that "
        f"was found. Only the weights differ. Each row replays {testbed.trace.source} {span}, and "
        f"{promise}."
    ]
    if not settings.is_loadless:
        sentences.append(
            "Moves, the share of the workload that changes site in a round, are limited to "
            f"{100 * trade_off.most_moves:.3g}%."
        )
    if trade_off.rows[0].overall.moves > trade_off.most_moves:
        sentences.append("The first row exceeds that, as did all that was tried with fairness = 0.")
    return " ".join([*sentences, about_the_baseline(testbed)])


def _table(trade_off: TradeOff, testbed: Testbed, chosen: Trial) -> Listing:
    rows = [_row(trial, trade_off.cheapest, testbed) for trial in trade_off.rows]
    marks = [">" if trial is chosen else "" for trial in trade_off.rows]
    cells = [[mark, *row.values()] for mark, row in zip(marks, rows, strict=True)]
    return Listing(["", *rows[0]], cells)


def _row(trial: Trial, cheapest: Trial, testbed: Testbed) -> dict[str, str]:
    """The cells by their headers."""
    currency, price = testbed.settings.fleet.currency, Price.of(trial, cheapest)
    changes = {"worst-hit": -trial.overall.burden_cut}
    prices = {"worst-hit": price.per_unit_of(price.worst_avoided)}
    if _has_several_communities(testbed):
        changes["all"] = trial.overall.total_burden / testbed.usual.total_burden - 1
        prices["all"] = price.per_unit_of(price.total_avoided)
    cells = {"saving\na month": for_months(testbed)(printed_saving(testbed, trial))}
    cells |= {f"damage:\n{whose}": f"{change:+z.1%}" for whose, change in changes.items()}
    for whose, each in prices.items():
        # A currency's name would make the table too wide, and a price is the same in any.
        in_words = "" if each is None else money(each, currency).removesuffix(f" {currency}")
        cells[f"price:\n{whose}"] = in_words
    if not testbed.settings.is_loadless:
        cells["moves"] = f"{trial.overall.moves:.1%}"
    if owners := trial.all_owners:
        cells["mean\ndelay"] = f"{owners.mean_delay / HOUR:z,.1f} h"
        cells["worst\ndelay"] = f"{owners.worst_delay / HOUR:,.0f} h"
    return cells | {name: f"{weight:g}" for name, weight in trial.weights.items()}


def _how_to_read_it(trade_off: TradeOff, outcome: Outcome) -> str:
    unit = unit_of(outcome.tuned.testbed.settings.fleet.currency)
    sentences = [
        f"Saving and damage are against the baseline. A price is what each {unit} of damage "
        "avoided costs, against the cheapest row. It is blank where none is avoided."
    ]
    if any(trial.allowance for trial in trade_off.rows):
        sentences.append("Work that is only put off past the end counts as no saving.")
    if trade_off.cheapest is not trade_off.rows[0]:
        sentences.append("Here fairness = 0 did not give the cheapest row.")
    sentences.append(
        f"> marks the row that {'was chosen for' if outcome.is_met else 'is nearest to'} your "
        "targets. To take another, put its weights in the configuration, or search more closely "
        "there with --burden-cut."
    )
    return " ".join(sentences)


def _price_of_health(tuned: Part, unheeding: Trial, settings_in_words: str) -> str:
    """`unheeding` is a trial with no regard for health."""
    testbed, chosen = tuned
    if chosen is unheeding:
        return "The marked row has no regard for health, so it pays nothing for health."
    as_money, price = for_months(testbed), Price.of(chosen, unheeding)
    their_saving = printed_saving(testbed, unheeding)
    switching = ""
    if "switching" in unheeding.weights:
        switching = f", at switching = {unheeding.weights['switching']:g}"
        switching += f" and with moves of {unheeding.overall.moves:.1%}"
    extra = as_money.difference(their_saving, printed_saving(testbed, chosen))
    sentences = [
        f"With no regard for health ({settings_in_words}{switching}), the bill would be "
        f"{as_money(testbed.a_month(unheeding.overall.bill))} a month, and the saving "
        f"{as_money(their_saving)} ({unheeding.overall.saving:z.1%}). Against that, the marked row "
        f"pays {as_money(abs(extra))} a month {'less' if extra < 0 else 'more'}."
    ]
    avoided_by = {"The worst-hit community bears": price.worst_avoided}
    if _has_several_communities(testbed):
        avoided_by["All together bear"] = price.total_avoided
    for who, avoided in avoided_by.items():
        amount = as_money(abs(testbed.a_month(avoided)))
        sentence = f"{who} {amount} {'more' if avoided < 0 else 'less'} damage"
        if (each := price.per_unit_of(avoided)) is not None:
            sentence += f", so each {unit_of(as_money.currency)} avoided costs "
            sentence += money(each, as_money.currency)
        sentences.append(f"{sentence}.")
    return " ".join(sentences)


def _has_several_communities(testbed: Testbed) -> bool:
    return len(model_for(testbed.settings).entities) > 1
