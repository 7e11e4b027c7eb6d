"""The reasons not to rely on an account. Each rule gives its message, or nothing."""

from collections.abc import Callable
from typing import NamedTuple

from fairobd.errors import some
from fairobd.ledger.account.account import Account
from fairobd.models.model import Model
from fairobd.views.feature_view import View
from fairobd.views.figures import hours, money

METER_TOLERANCE = 0.1  # How far a meter may lie from the model, as a share of it.
WORTH_A_DOUBT = 0.01  # As a share of the bill.
_OTHER_LOAD, _WRONG_MODEL = 0.02, 0.03


class Doubt(NamedTuple):
    kind: str
    message: str


def contradicted(account: Account) -> str | None:
    if not account.meters.contradict_decisions:
        return None
    return (
        "The meters do not follow the decisions, so no saving can be claimed. Check that the "
        f"{_whole(account)} acts on them, and send load readings to show where the load "
        "really goes."
    )


def not_followed(account: Account) -> str | None:
    following = account.totals.following
    if not following.is_ignored:
        return None
    return (
        f"The {_whole(account)} did not follow the decisions: {following.misplaced_share:.0%} of "
        "the measured load ran at another site than was decided. The figures are for what it "
        "really did."
    )


def odd_load(account: Account) -> str | None:
    following = account.totals.following
    if not following.is_far_from_workload:
        return None
    return (
        "In some rounds the load readings are far from the workload. In all they add up to "
        f"{following.load / following.workload:.0%} of it. The figures assume they are right, so "
        "check that none is stuck or in another unit."
    )


def unknown_prices(account: Account) -> str | None:
    totals = account.totals
    if not totals.hours.unknown_prices:
        return None
    return (
        f"For {hours(totals.hours.unknown_prices)}, a site's price is still a stand-in. That time "
        f"adds nothing to the saving, and its {_money(account, totals.bill_on_stand_ins)} of the "
        "bill is an estimate."
    )


def unknown_rates(account: Account) -> str | None:
    if not (unknown := account.totals.hours.unknown_rates):
        return None
    return (
        f"For {hours(unknown)}, a health rate is still a stand-in. That time adds nothing to the "
        "change in burden, and its damage is an estimate."
    )


def thin_rates(account: Account) -> str | None:
    if not (thin := account.totals.hours.thin_rates):
        return None
    return (
        f"For {hours(thin)}, a rate's readings cover only a part of each round. Their mean is used "
        "for all of it."
    )


def downtime(account: Account) -> str | None:
    if not (unmeasured := account.totals.hours.unmeasured_downtime):
        return None
    return (
        f"For {hours(unmeasured)} nothing was decided, and no load was measured. The last "
        "allocation is taken to have stayed in force."
    )


def meter_in_doubt(account: Account) -> str | None:
    doubted = account.totals.doubted_hours.items()
    if not (sites := [f"{site} for {hours(time)}" for site, time in doubted if time > 1e-9]):
        return None
    return (
        f"A meter read too low to be believed, and may be dead: {some(sites)}. The model's energy "
        "is used in its place."
    )


def unknown_slope(account: Account) -> str | None:
    sites = [
        site.name
        for site, meter in account.meters.by_site.items()
        if abs(meter.deviation) > METER_TOLERANCE and not meter.is_slope_known
    ]
    if account.is_shadow or account.meters.contradict_decisions or not sites:
        return None
    return (
        f"The meter is more than a tenth from the model at {some(dict.fromkeys(sites))}, and its "
        "readings do not show how the power there rises with the load. So the baseline's energy "
        "is uncertain, and the saving could even be a loss."
    )


def long_readings(account: Account) -> str | None:
    totals = account.totals
    if abs(totals.spreading_error) <= WORTH_A_DOUBT * abs(totals.ours.bill):
        return None
    return (
        "Readings that span several rounds are spread evenly over them. If the load followed the "
        "decisions within that time, the bill or the saving is off by about "
        f"{_money(account, abs(totals.spreading_error))}."
    )


def cut_readings(account: Account) -> str | None:
    totals = account.totals
    if abs(totals.bill_on_cut_readings) <= WORTH_A_DOUBT * abs(totals.ours.bill):
        return None
    return (
        f"{_money(account, totals.bill_on_cut_readings)} of the {_whole(account)}'s bill rests on "
        "long readings that begin before this span or end after it. How much of them falls within "
        "it is a guess. Report on a span that includes those readings entirely."
    )


def wrong_model(account: Account) -> str | None:
    meters = account.meters.by_site.items()
    sites = [site.name for site, meter in meters if abs(meter.deviation) > _WRONG_MODEL]
    if not (account.is_shadow and sites):
        return None
    return (
        f"At the measured load, the meter differs from the model at {some(dict.fromkeys(sites))}. "
        "The shadow's figures come from the model, so that difference looks like a saving or a "
        "loss. Correct pue and idle_mw."
    )


def other_load(account: Account) -> str | None:
    """A shadow's figures come from the model, so an error in the model looks like a saving."""
    real, decided = account.totals.implied_load, account.totals.decided_load
    if not (account.is_shadow and account.model.splits_a_total and decided):
        return None
    if abs(real - decided) <= _OTHER_LOAD * decided:
        return None
    return (
        f"By its readings, the real fleet ran {abs(real - decided) / decided:.0%} "
        f"{'more' if real > decided else 'less'} load than the decisions provide for. That much of "
        "the difference comes from the headroom, the workload, pue or idle_mw, and is not a saving."
    )


def other_limits(account: Account) -> str | None:
    totals, loads = account.totals, account.totals.load_where_closed
    is_much_load = sum(loads.values()) > _OTHER_LOAD * totals.decided_load > 0
    is_much_money = totals.saving_where_closed > WORTH_A_DOUBT * abs(totals.ours.bill)
    if not ((is_much_load or is_much_money) and account.model.splits_a_total):
        return None
    sites = sorted((site for site in loads if loads[site]), key=lambda site: -loads[site])
    return (
        f"At {some(sites)}, the real fleet ran next to nothing while the shadow gave it load, or "
        "ran load while the shadow had it closed. If a drain or an outage applied to only one of "
        "them, the difference is not a saving. Check `fairobd override list` for both."
    )


def currencies(account: Account) -> str | None:
    if len(account.totals.currencies) < 2:
        return None
    names = " and ".join(sorted(account.totals.currencies))
    return f"Amounts in {names} are added without conversion. Report on each currency's span."


def unsettled(account: Account) -> str | None:
    if account.is_settled:
        return None
    return "The daemon has late readings for this span that it has not processed yet. Try again."


# A rule's name is the `kind` of its doubt, which is public.
RULES: tuple[Callable[[Account], str | None], ...] = (
    contradicted,
    not_followed,
    odd_load,
    unknown_prices,
    unknown_rates,
    thin_rates,
    downtime,
    meter_in_doubt,
    unknown_slope,
    long_readings,
    cut_readings,
    wrong_model,
    other_load,
    other_limits,
    currencies,
    unsettled,
)


def rules_for(model: Model) -> list[Callable[[Account], str | None]]:
    return [*RULES, *(rule for view in model.all_that_are(View) for rule in view.doubt_rules)]


def doubts_about(account: Account) -> list[Doubt]:
    rules = rules_for(account.model)
    return [Doubt(rule.__name__, message) for rule in rules if (message := rule(account))]


def _whole(account: Account) -> str:
    return account.model.wording.whole


def _money(account: Account, amount: float) -> str:
    return money(amount, account.model.settings.fleet.currency)
