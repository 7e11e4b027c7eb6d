"""Demand charges and tariffs as others see them: in a decision, a statement and `check`."""
