"""What the paper proves about a configuration, or why it proves nothing."""

from fairobd.config.settings import Settings
from fairobd.core.theory import competitive_ratio
from fairobd.models.extra_power import Drawing
from fairobd.models.feature import Feature
from fairobd.models.model import Model
from fairobd.models.prices import Pricing
from fairobd.round.steering import Steering


def proven_ratio(model: Model) -> str:
    settings = model.settings
    policy, switching = settings.policy, settings.switching
    if policy.learning_rate != "theory":  # The further conditions would only confuse.
        return (
            "For researchers: the paper's proven bound on the cost does not apply. It needs "
            f'policy.learning_rate = "theory". A {model.wording.whole} does not need that.'
        )
    # Theorem 5.1 needs neither convexity nor λ1, and with no switching cost λ1 plays no part.
    without_switching = switching == 0 and settings.lambda2 == 0
    conditions = [
        (policy.kind == "fairobd", 'policy.kind = "fairobd"'),
        (
            policy.initial_dual == 0
            or (policy.mirror == "entropy" and _is_tiny(policy.initial_dual, settings)),
            "policy.initial_dual = 0 (with the entropy map, at most 1 over an episode's rounds)",
        ),
        (without_switching or 0 < policy.lambda1 <= 1, "policy.lambda1 above 0 and at most 1"),
        (without_switching or settings.convexity > 0, "cost.imbalance above 0"),
        (all(site.ramp is None for site in settings.site), "no ramp limits"),
        *((not feature.is_on, f"no {feature.name}") for feature in _steering(model)),
        (model.fairness.sign > 0, "a cost that cannot be negative, which a max-min term is"),
    ]
    if unmet := [condition for holds, condition in conditions if not holds]:
        return (
            "The paper's competitive ratio, which bounds the total cost as a multiple of the best "
            f"possible, does not apply. It needs {'; '.join(unmet)}."
        )
    ratio = (
        1
        if without_switching
        else competitive_ratio(settings.convexity, switching, policy.lambda1, settings.lambda2)
    )
    return (
        f"The paper proves an asymptotic competitive ratio of {ratio:.4g} here. So over a long "
        "episode, the total cost is at most that many times the least that is possible with "
        "hindsight and with steady burdens. This holds provided that no price is negative."
    )


def _steering(model: Model) -> list[Feature]:
    """The features that can change the problem. The others only bill or show something."""
    roles = Drawing, Pricing, Steering
    return [feature for feature in model.features.values() if isinstance(feature, roles)]


def _is_tiny(dual: float | str, settings: Settings) -> bool:
    return not isinstance(dual, str) and dual <= 1 / settings.episode_rounds
