"""A span of the ledger, priced and summed: the saving, the evidence for it, and the doubts."""
