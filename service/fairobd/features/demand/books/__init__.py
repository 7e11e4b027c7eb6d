"""Finds the peaks in the ledger's rows: for the controller to steer by, and for the bill."""
