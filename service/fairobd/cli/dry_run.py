"""`fairobd override --dry-run`: says what an order would do. It only reads the store."""

import time
from collections.abc import Iterator, Sequence

import numpy as np

from fairobd.cli.output import print_blocks, printable
from fairobd.config.file import Config
from fairobd.control.rehearsal import DAYS_LOOKED_BACK, Rehearsal, rehearse, rises_in_power
from fairobd.core.arrays import Vector, vector
from fairobd.errors import UserError, plain
from fairobd.inputs.overrides import Override
from fairobd.round.decision import Decision
from fairobd.store.reader import reading
from fairobd.times import HOUR, readable_time
from fairobd.views.feature_view import View
from fairobd.views.figures import hours, utc_span
from fairobd.views.override_words import order_in_words, why_impossible
from fairobd.views.payload import override_payload, payload_of

_LEAST_MW = 1e-4


def print_dry_run(config: Config, order: Override) -> None:
    if order.action == "clear":
        raise UserError("--dry-run is for drain, cap and pin.")
    with reading(config) as reader:
        memory, _ = reader.memory()
    if memory.last is None or order.site not in memory.last.settings.sites:
        raise UserError(f"--dry-run starts from a decision, and none for {order.site} is stored.")
    tried = rehearse(order, memory, time.time())
    print("This is a dry run. Nothing was sent or stored.")
    has_load = not memory.last.settings.is_loadless
    service = [_about_service(tried)] if has_load else []
    print_blocks([*_about_the_order(order, tried), *service, *_moved(tried)])
    for view in tried.with_it[0].model.active(View):
        print_blocks(view.dry_run(tried.with_it, tried.without))
    if assumptions := " ".join(_assumptions(tried, has_load)):
        print("\n" + printable(assumptions))


def _about_the_order(order: Override, tried: Rehearsal) -> Iterator[str]:
    during = [each for each, seconds in zip(tried.with_it, tried.seconds, strict=True) if seconds]
    site = during[0].settings.site_index[order.site]
    load = f", and carry at most {plain(max(x.allocation[site] for x in during), 4)} units"
    yield (
        f"{order.site} would be {order_in_words(override_payload(order))} from "
        f"{utc_span(*tried.span)}{'' if order.site in during[0].settings.loadless_sites else load}."
    )
    limit = payload_of(during[0])["sites"][order.site].get("limit")
    if limit and not limit["possible"]:
        yield f"It cannot keep to {plain(limit['mw'])} MW, since {why_impossible(limit)}."


def _about_service(tried: Rehearsal) -> str:
    unserved, anyway = _unserved(tried.with_it), _unserved(tried.without)
    if not (unit_hours := float(unserved @ tried.seconds) / HOUR):
        return "No work would go unserved."
    worst = tried.with_it[int(np.where(tried.seconds > 0, unserved, 0).argmax())]
    without = float(anyway @ tried.seconds) / HOUR
    return (
        f"Work would go unserved for {hours(float(np.sum(tried.seconds[unserved > 0])) / HOUR)}: "
        f"{plain(unit_hours, 4)} unit-hours, against {plain(without, 4)} without the order. The "
        f"most is {plain(payload_of(worst)['unserved'], 4)} of a workload of "
        f"{plain(worst.inputs.values.workload, 4)}, at {readable_time(worst.time)}."
    )


def _moved(tried: Rehearsal) -> Iterator[str]:
    rises = rises_in_power(tried.with_it, tried.without)[tried.seconds > 0].max(axis=0)
    sites = zip(tried.with_it[0].settings.sites, rises.tolist(), strict=True)
    if words := [
        f"{site} by up to {plain(rise, 4)} MW" for site, rise in sites if rise > _LEAST_MW
    ]:
        yield f"Power would rise at {', '.join(words)}. What that costs in energy is not counted."


def _unserved(decisions: Sequence[Decision]) -> Vector:
    return vector([payload_of(each)["unserved"] for each in decisions])


def _assumptions(tried: Rehearsal, has_load: bool) -> Iterator[str]:
    if has_load:
        yield (
            "This assumes that the workload is the highest that it was at the same time of day in "
            f"the last {DAYS_LOOKED_BACK} days, unless readings for that time have come."
        )
    if not tried.has_history:
        yield "For some of these hours no earlier day is known, so they have the last workload."
    if not tried.is_whole:
        yield "The order lasts longer than the time that was tried."
