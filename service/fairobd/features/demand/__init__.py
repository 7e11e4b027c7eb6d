"""Demand charges: what a utility bills for a site's highest power in a month."""
