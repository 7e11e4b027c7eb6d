"""Replays of online policies, offline optima, and their scores."""
