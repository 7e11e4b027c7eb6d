"""The ledger's part of the store."""
