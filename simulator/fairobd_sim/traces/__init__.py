"""Traces: reading, making, merging and playing them."""
