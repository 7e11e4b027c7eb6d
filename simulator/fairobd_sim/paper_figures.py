"""Figures from the paper: Li, Han, Wierman and Ren, NeurIPS 2025, arXiv:2512.11131."""

from typing import NamedTuple


class PaperSite(NamedTuple):
    health: float  # Mean damage, $/MWh.
    price: float  # Mean price, $/MWh.
    pue: float


SITES = {
    "arizona": PaperSite(17.29, 77.7, 1.18),
    "iowa": PaperSite(62.81, 62.6, 1.16),
    "illinois": PaperSite(49.93, 82.6, 1.35),
    "texas": PaperSite(48.19, 63.0, 1.28),
    "virginia": PaperSite(52.68, 87.0, 1.14),
    "washington": PaperSite(17.55, 62.0, 1.15),
    "wyoming": PaperSite(34.79, 76.1, 1.11),
}
PEAK_WORKLOAD = 6.0
