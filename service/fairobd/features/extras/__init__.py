"""The small parts of a site's bill: a fixed fee, tax, and notes on what the settings leave out."""

from fairobd.features.extras.fixed import FixedFees
from fairobd.features.extras.notes import TariffNotes
from fairobd.features.extras.tax import Tax

__all__ = ["FixedFees", "TariffNotes", "Tax"]
