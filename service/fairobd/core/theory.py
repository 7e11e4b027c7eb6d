"""What the paper's theorem with switching costs says about λ1 and λ2."""

import math


def competitive_ratio(convexity: float, switching: float, lambda1: float, lambda2: float) -> float:
    """C = max{(m + λ2)/(m λ1), 1 + λ1 β/(m + λ2)}, for m > 0 and λ1 > 0."""
    anchored = convexity + lambda2
    return max(anchored / (convexity * lambda1), 1 + lambda1 * switching / anchored)


def best_lambda2(convexity: float, switching: float, lambda1: float) -> float:
    """The λ2 that makes the competitive ratio least."""
    if convexity <= 0:
        raise ValueError('lambda2 = "theory" needs a strongly convex hitting cost')
    lambda2 = lambda1 * convexity / 2 * (1 + math.sqrt(1 + 4 * switching / convexity)) - convexity
    if lambda2 < 0:
        raise ValueError(f'lambda2 = "theory" would be negative ({lambda2:.4g}) at this lambda1')
    return lambda2
