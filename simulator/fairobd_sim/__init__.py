"""The simulator: traces, replays, offline optima, reports and the demo. It has no public API."""
