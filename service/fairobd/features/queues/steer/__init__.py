"""Chooses each queue's limit."""
