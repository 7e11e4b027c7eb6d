"""Shows demand charges in a decision, in a statement and in `fairobd check`."""
