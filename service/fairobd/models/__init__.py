"""Applications: each turns a round's readings into the problem that the core solves."""
