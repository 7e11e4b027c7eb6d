"""One general reader, from a publisher's export to a series of values."""
