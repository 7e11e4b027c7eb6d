"""The trade-off as a table to choose from, and the price of health in sentences."""

from fairobd.features.promise.settings import has_promise, leeway_of
from fairobd.features.promise.show.words import worth
from fairobd.models.choice import model_for
from fairobd.times import HOUR
from fairobd.views.figures import Listing, money, money_places, unit_of
from fairobd.views.rounding import Money
from fairobd_sim.backtest.unheeding import ABOUT_FIXED_DUALS, has_fixed_duals
from fairobd_sim.tuning.outcome import Outcome
from fairobd_sim.tuning.trade_off import Price, TradeOff
from fairobd_sim.tuning.trial import Testbed, Trial


def about_the_trade_off(trade_off: TradeOff, outcome: Outcome) -> list[str | Listing]:
    chosen = outcome.chosen
    rows = [_row(trial, trade_off.cheapest, trial is chosen) for trial in trade_off.rows]
    return [
        _what_is_fixed(trade_off, chosen.testbed),
        Listing(list(rows[0]), [list(row.values()) for row in rows]),
        _how_to_read_it(trade_off, outcome),
        _price_of_health(chosen, outcome.unheeding or trade_off.rows[0], trade_off),
    ]


def for_months(testbed: Testbed) -> Money:
    """Formats a month's money. Only the smallest fleets get cents."""
    places = money_places(testbed.a_month(testbed.usual.bill) / 100)
    return Money(testbed.settings.fleet.currency, places)


def printed_saving(trial: Trial) -> float:
    """A month's saving, as the difference of the two bills as they are printed."""
    bills = map(trial.testbed.a_month, (trial.baseline_bill, trial.overall.bill))
    return for_months(trial.testbed).difference(*bills)


def _what_is_fixed(trade_off: TradeOff, testbed: Testbed) -> str:
    model, promise = model_for(testbed.settings), "there is no promise"
    if has_promise(model):
        promise = f"the promise limits each community's extra damage to {worth([leeway_of(model)])}"
    sentences = [
        "The trade-off runs from no fairness to the fairest that was found. Only the weights "
        f"differ between its rows, and {promise}."
    ]
    if not testbed.settings.is_loadless:
        sentences.append(
            "Moves, the share of the workload that changes site in a round, are limited to "
            f"{100 * trade_off.most_moves:.3g}%."
        )
    if trade_off.rows[0].overall.moves > trade_off.most_moves:
        sentences.append("The first row exceeds that, as did all that was tried with fairness = 0.")
    return " ".join(sentences)


def _row(trial: Trial, cheapest: Trial, is_chosen: bool) -> dict[str, str]:
    """The cells by their headers."""
    testbed, price = trial.testbed, Price.of(trial, cheapest)
    currency = testbed.settings.fleet.currency
    changes = {"worst-hit": -trial.overall.burden_cut}
    prices = {"worst-hit": price.per_unit_of(price.worst_avoided)}
    if testbed.has_several_communities:
        changes["all"] = trial.overall.total_burden / testbed.usual.total_burden - 1
        prices["all"] = price.per_unit_of(price.total_avoided)
    cells = {"": ">" if is_chosen else ""}
    cells["saving\na month"] = for_months(testbed)(printed_saving(trial))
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
    unit = unit_of(outcome.chosen.testbed.settings.fleet.currency)
    sentences = [
        f"Saving and damage are against the baseline. A price is what each {unit} of damage "
        "avoided costs, against the cheapest row."
    ]
    if any(trial.allowance for trial in trade_off.rows):
        sentences.append("Work that is only put off past the end counts as no saving.")
    if trade_off.cheapest is not trade_off.rows[0]:
        sentences.append("Here fairness = 0 did not give the cheapest row.")
    sentences.append(
        f"> marks the row that {'was chosen for' if outcome.is_met else 'is nearest to'} your "
        "targets. To take another, use its weights, or search there with --burden-cut."
    )
    return " ".join(sentences)


def _price_of_health(chosen: Trial, unheeding: Trial, trade_off: TradeOff) -> str:
    """`unheeding` is a trial with no regard for health."""
    if chosen is unheeding:
        return "The marked row has no regard for health, so it pays nothing for health."
    testbed, price = chosen.testbed, Price.of(chosen, unheeding)
    as_money, their_saving = for_months(testbed), printed_saving(unheeding)
    which = "the first row"
    if unheeding is not trade_off.rows[0]:
        which = "fairness = 0 and no promise"
        if not testbed.settings.is_loadless:
            which += f", at the same switching weight, with moves of {unheeding.overall.moves:.1%}"
    extra = as_money.difference(their_saving, printed_saving(chosen))
    sentences = [
        f"With no regard for health ({which}), the saving would be {as_money(their_saving)} a "
        f"month ({unheeding.overall.saving:z.1%}). Against that, the marked row pays "
        f"{as_money(abs(extra))} a month {'less' if extra < 0 else 'more'}."
    ]
    avoided_by = {"The worst-hit community bears": price.worst_avoided}
    if testbed.has_several_communities:
        avoided_by["All together bear"] = price.total_avoided
    for who, avoided in avoided_by.items():
        amount = as_money(abs(testbed.a_month(avoided)))
        sentence = f"{who} {amount} {'more' if avoided < 0 else 'less'} damage"
        if (each := price.per_unit_of(avoided)) is not None:
            sentence += f", so each {unit_of(as_money.currency)} avoided costs "
            sentence += money(each, as_money.currency)
        sentences.append(f"{sentence}.")
    if has_fixed_duals(testbed.settings):
        sentences.append(ABOUT_FIXED_DUALS)
    return " ".join(sentences)
