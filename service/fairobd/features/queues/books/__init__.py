"""The jobs as facts, and their part in the accounts."""
