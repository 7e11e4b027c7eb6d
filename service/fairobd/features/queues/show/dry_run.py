"""What an order would do to the jobs at its site, as far as the last plans tell."""

from collections.abc import Iterator, Sequence

from fairobd.core.arrays import vector
from fairobd.errors import plain
from fairobd.features.queues.settings import QueueSettings
from fairobd.features.queues.steer.plans import plans_in
from fairobd.inputs.overrides import Override
from fairobd.round.decision import Decision
from fairobd.times import format_duration


def about_the_jobs(
    feature: QueueSettings, with_it: Sequence[Decision], without: Sequence[Decision]
) -> Iterator[str]:
    earlier = {order.id for each in without for order in each.overrides}
    order = next((x for each in with_it for x in each.overrides if x.id not in earlier), None)
    if order is None or all(queue.site != order.site for queue in feature.queues.values()):
        return
    if not order.unit:
        yield f"The jobs at {order.site} would run on. To limit them too, give a cap in MW (--mw)."
    elif feature.settings.policy.kind == "proportional":
        yield f"The jobs at {order.site} would run on, since proportional keeps no job back."
    else:
        yield _under_a_cap(feature, order, [each for each in with_it if order in each.overrides])


def _under_a_cap(feature: QueueSettings, order: Override, during: Sequence[Decision]) -> str:
    site = feature.settings.site_index[order.site]
    room = max(0.0, (order.value or 0) - float(feature.model.idle_power[site]))
    steps = [[plans_in(each)[name].steps for name in feature.queues] for each in during]
    per_unit = feature.mw_per_unit[:, site]
    firm = float((vector([[x.firm[0] for x in line] for line in steps]) @ per_unit).max())
    usual = float(vector([x.unheld[-1] for x in steps[0]]) @ per_unit)
    wait = min(queue.wait for queue in feature.queues.values() if queue.site == order.site)
    said = (
        f"It leaves at most {plain(room, 4)} MW for the jobs at {order.site}, which usually draw "
        f"{plain(usual, 4)} MW. By the last plan, up to {plain(firm, 4)} MW of them cannot be kept "
        "back"
    )
    if firm > room:
        return f"{said}, so they would break the order."
    if during[-1].end - during[0].time > wait:
        return (
            f"{said}. But the order outlasts the wait of {format_duration(wait)}, so jobs would "
            "break it unless all that come fit into that room."
        )
    return f"{said}, which fits. But jobs that start before it, or use up their wait, may break it."
