"""A grid of settings to replay."""

import math
from collections.abc import Sequence
from itertools import product

from fairobd.errors import UserError, excerpt

MOST_POINTS = 10_000


def grid_points(axes: Sequence[str]) -> list[dict[str, str]]:
    """Every combination of axes such as cost.fairness=0,1,3.5."""
    values: dict[str, list[str]] = {}
    for axis in axes:
        key, _, listed = (part.strip() for part in axis.partition("="))
        choices = [choice.strip() for choice in listed.split(",") if choice.strip()]
        if not choices or "." not in key:
            raise UserError(f"--grid {excerpt(axis)} must look like cost.fairness=0,1,3.5.")
        values[key] = list(dict.fromkeys(values.get(key, []) + choices))
    if (size := math.prod(map(len, values.values()))) > MOST_POINTS:
        raise UserError(f"The grid has {size:,} points, and the limit is {MOST_POINTS:,}.")
    return [dict(zip(values, point, strict=True)) for point in product(*values.values())]
