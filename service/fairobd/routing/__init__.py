"""Rounds whose demand comes from origins, each of which only some sites may serve."""
