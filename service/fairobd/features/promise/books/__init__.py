"""The debts computed from the ledger's facts: a line for each row, updated as readings arrive."""
