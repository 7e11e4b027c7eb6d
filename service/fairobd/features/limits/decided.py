"""The limits that a decision knew of: in its payload, and in its explanation."""

from collections.abc import Iterable, Iterator
from typing import Any

from fairobd.errors import plain
from fairobd.features.limits.books import LEAST_MW, TOLERANCE
from fairobd.inputs.overrides import Override
from fairobd.round.decision import Decision
from fairobd.round.orders import drifts_for, load_under, reach_of, yet_to_reach
from fairobd.times import format_time, readable_time
from fairobd.views.feature_view import Explained, Remark
from fairobd.views.override_words import order_in_words, start_in_words, why_impossible
from fairobd.views.payload import override_payload

_AT_THE_BOUND = 1e-7  # As a share of the site's capacity.


def limit_parts(decision: Decision) -> Iterator[tuple[str, dict[str, Any]]]:
    """The `limit` and the `next_limit` of the sites that have one."""
    for site, limit in _lowest(decision.orders).items():
        yield site, {"limit": _limit_part(limit, decision)}
    present = {(each.site, each.value, each.end) for each in decision.inputs.timetable.limits}
    coming = (each for each in decision.inputs.timetable.coming if each.unit)
    later = (each for each in coming if (each.site, each.value, each.end) not in present)
    soonest = {each.site: each for each in sorted(later, key=lambda each: -each.start)}
    for site, limit in soonest.items():
        part = {"mw": limit.value, "from": format_time(limit.start), "until": _until(limit)}
        yield site, {"next_limit": part}


def remarks(explained: Explained) -> dict[int, Remark]:
    """On the sites that have a limit, or an order that is yet to start."""
    decision, found = explained.decision, dict[int, Remark]()
    index = decision.settings.site_index
    for name, limit in _lowest(decision.orders).items():
        found[index[name]] = _about_the_limit(limit, decision)
    coming = sorted(decision.inputs.timetable.coming, key=lambda each: each.start)
    for order in coming:
        site = index[order.site]
        if (site not in found or not found[site].limit) and _is_on_the_way(order, explained):
            found[site] = Remark(f"Ramping, so that it can be {_what_comes(order)}.", "ramp")
    for order in coming:
        found.setdefault(index[order.site], Remark(f"It will be {_what_comes(order)}."))
    return found


def _lowest(orders: Iterable[Override]) -> dict[str, Override]:
    in_megawatts = (each for each in orders if each.unit)
    return {each.site: each for each in sorted(in_megawatts, key=lambda x: -(x.value or 0))}


def _until(limit: Override) -> str | None:
    return None if limit.expires is None else format_time(limit.expires)


def _limit_part(limit: Override, decision: Decision) -> dict[str, Any]:
    model, extra = decision.model, decision.after.extra
    site = model.settings.site_index[limit.site]
    drifts = drifts_for(decision.before, decision.inputs, model)
    load = round(load_under(limit, model, extra.own, drifts), 12) + 0.0
    part = {
        "mw": limit.value,
        "until": _until(limit),
        "load": max(0.0, load),
        "possible": load >= 0,
    }
    if extra and extra.own[site] > LEAST_MW:
        # Such power may be planned right up to the limit, which a solver meets only roughly.
        is_near = -load * model.power_per_unit[site] <= TOLERANCE * (limit.value or 0)
        part |= {"possible": bool(is_near), "beside_mw": float(extra.own[site])}
    return part


def _about_the_limit(limit: Override, decision: Decision) -> Remark:
    site, part = decision.settings.site_index[limit.site], _limit_part(limit, decision)
    kind = f"an override ({limit.action})" if limit.id else "a limit"
    until = f" until {readable_time(limit.expires)}" if limit.expires else ""
    what = f"{kind} of {plain(limit.value or 0)} MW at its meter{until}"
    reason = f" Its reason: {limit.reason}." if limit.reason else ""
    held_by = "override" if limit.id else "limit"
    load, capacity = part["load"], decision.model.limits.capacity[site]
    if not part["possible"]:
        rest = f", which cannot be kept: {why_impossible(part)}.{reason}"
    elif megawatts := part.get("beside_mw"):
        beside = f"Power that cannot move, such as for jobs, is to take {plain(megawatts, 4)} MW."
        rest = f". {beside}{reason}"
    else:
        rest = f".{reason}"
    if not capacity:
        return Remark(f"It has {what}{rest}")
    if load - decision.allocation[site] > _AT_THE_BOUND * capacity:
        return Remark(f"It is below {what}, which allows {plain(load)} units{rest}")
    return Remark(f"{'Held' if part['possible'] else 'Drained'} by {what}{rest}", held_by)


def _is_on_the_way(order: Override, explained: Explained) -> bool:
    """Whether this order's ramp is what holds its site."""
    decision, at = explained.decision, explained.at
    model, site = decision.model, decision.settings.site_index[order.site]
    (converted,) = at.in_units([order], at.extra)
    least, most = reach_of(converted, model, decision.time)
    load, near = decision.allocation[site], _AT_THE_BOUND * model.limits.capacity[site]
    is_held_down = most < model.limits.capacity[site] and load >= most - near
    is_held_up = least > 0 and load <= least + near
    is_ahead = order in yet_to_reach(decision.inputs, model, decision.time)
    return bool(is_ahead and (is_held_down or is_held_up))


def _what_comes(order: Override) -> str:
    shown = override_payload(order)
    what = order_in_words(shown) if order.id else f"limited to {plain(order.value or 0)} MW"
    return f"{what} {start_in_words(shown)}"
