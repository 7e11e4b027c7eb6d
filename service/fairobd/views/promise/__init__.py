"""The promise as others see it: in an explanation, a statement, and a community's own page."""
