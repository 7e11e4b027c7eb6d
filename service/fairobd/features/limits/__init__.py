"""Limits at the meter as users see them, and whether the meters kept them.

They need no settings, and bound the load as overrides do. `round/orders.py` has that part.
"""

from fairobd.features.limits.view import LimitsView


class MeterLimits(LimitsView):
    pass
