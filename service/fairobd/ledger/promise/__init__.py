"""The debts as the facts have them: a line for each row, kept up to date with the readings."""
