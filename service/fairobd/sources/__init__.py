"""Readings from other people's formats: tables, the exports made of them, and live feeds."""
