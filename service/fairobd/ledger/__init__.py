"""The facts of each round as they are known by now, and what they cost. No money is stored."""
