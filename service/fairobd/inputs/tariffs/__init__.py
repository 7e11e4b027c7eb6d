"""Rates that are known ahead: a utility's calendar, its tariffs, and fees on top of a rate."""
