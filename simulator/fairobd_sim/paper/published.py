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
WINDOW = 72

CONSTANTS = ("policy.initial_dual=3", "policy.budget_cap=10", "policy.lambda2=30")
# Each row of the paper's tables: its label, our policy and its learning rate.
ROWS = (
    ("OPT", "opt", 0),
    ("FairOPT", "fairopt", 0),
    ("HITMIN", "hitmin", 0),
    ("ROBD", "robd", 0),
    ("DMD", "dmd", 1e-3),
    ("FairOBD, η = 0.01", "fairobd", 1e-2),
    ("FairOBD, η = 0.001", "fairobd", 1e-3),
    ("FairOBD, η = 0.0001", "fairobd", 1e-4),
)
# By fairness weight: the hitting, switching, fairness and total cost of each row.
TABLES = {
    1.75: (
        (168.88, 22.92, 20.33, 212.13),
        (177.20, 351.49, 16.67, 545.35),
        (159.75, 43.75, 70.06, 273.56),
        (163.63, 23.16, 55.93, 242.71),
        (169.46, 93.53, 27.08, 290.07),
        (169.39, 25.67, 21.35, 216.41),
        (167.80, 27.52, 25.52, 220.84),
        (167.47, 28.17, 26.34, 221.97),
    ),
    3.5: (
        (171.30, 23.27, 36.36, 230.93),
        (177.20, 351.48, 33.33, 562.00),
        (159.75, 43.75, 140.12, 343.62),
        (163.63, 23.16, 111.85, 298.64),
        (169.46, 93.53, 54.16, 317.15),
        (170.06, 25.65, 41.36, 237.07),
        (167.80, 27.52, 51.05, 246.36),
        (167.47, 28.17, 52.68, 248.31),
    ),
    7.0: (
        (171.81, 23.97, 70.82, 266.60),
        (177.20, 351.49, 66.66, 595.35),
        (159.75, 43.75, 280.24, 483.75),
        (163.63, 23.16, 223.70, 410.49),
        (169.46, 93.53, 108.32, 371.31),
        (170.52, 25.70, 82.40, 278.62),
        (167.80, 27.52, 102.10, 297.41),
        (167.47, 28.17, 105.35, 300.99),
    ),
}
