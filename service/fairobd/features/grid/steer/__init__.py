"""Steers by the chance that an hour is one of the grid's peaks."""
