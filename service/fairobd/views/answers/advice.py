"""What to do next. Each rule returns its sentence, or None if it does not apply."""

from fairobd.views.answers.price import PriceOfFairness
from fairobd.views.answers.timing import Timing
from fairobd.views.savings import Savings

_NOTABLE_RISE = 5e-4  # Less is printed as "about the same".
# A day stands out if it has this share of the saving, in a span of at least so many days.
_LARGE_SHARE, _LEAST_DAYS = 0.2, 14


def bill_goes_up(savings: Savings, price: PriceOfFairness | None) -> str | None:
    if savings.printed_saving >= 0:
        return None
    if price is None:
        return "The bill is higher than the baseline's."
    if savings.saving + price.bill > 0:
        return "The bill goes up, because fairness costs more than the controller saves."
    return "The bill goes up, and would do so with no regard for fairness too. Do not go live yet."


def worst_goes_up(savings: Savings) -> str | None:
    ours, theirs = savings.worst(savings.ours), savings.worst(savings.baseline)
    if not savings.model.wording.is_money or not 0 < (1 + _NOTABLE_RISE) * theirs <= ours:
        return None
    return (
        f"The worst-hit community is {ours / theirs - 1:.1%} worse off than under the baseline. "
        "A promise only limits such a rise. To prevent it, tune for a cut in the burden."
    )


def about_the_price(savings: Savings, price: PriceOfFairness | None) -> str | None:
    if not (price and savings.model.wording.is_money and round(price.bill, 2)):
        return None
    if price.bill < 0:
        return (
            "Do not count on the health goal to lower the bill. It may have kept load off a site "
            "whose price then spiked, or made up for load that follows prices too slowly."
        )
    if price.bill > -price.total_burden:
        return "The health goal costs more than the damage that it avoids. Decide if you want that."
    return None


def could_be_a_loss(savings: Savings, timing: Timing | None) -> str | None:
    if not (timing and timing.range and timing.range[0] < 0 < savings.printed_saving):
        return None
    return "Another such span could bring a loss. Look at more weeks before you budget a saving."


def rests_on_one_day(savings: Savings, timing: Timing | None) -> str | None:
    if not timing or len(timing.days) < _LEAST_DAYS or savings.printed_saving <= 0:
        return None
    if (best := timing.days[0].in_all) < _LARGE_SHARE * savings.saving:
        return None
    rest = savings.with_a_month(savings.saving - best)
    return f"Do not count on another day like the best. Without it, the saving is {rest}."


def rests_on_peaks(savings: Savings, timing: Timing | None) -> str | None:
    if not (timing and savings.months and 0 < savings.printed_saving < 2 * timing.on_peaks):
        return None
    return (
        f"A few peak hours give {savings.money(timing.on_peaks)} of the saving. If their charges "
        "have a season, a year is not twelve such months."
    )
