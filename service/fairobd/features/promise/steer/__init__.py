"""Keeps each community's debt within its limit."""
