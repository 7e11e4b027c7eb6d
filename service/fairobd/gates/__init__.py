"""Gates, which make a real scheduler obey a queue's limit."""
