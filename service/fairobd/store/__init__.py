"""Readings, decisions and overrides in SQLite or PostgreSQL, through one code path."""
