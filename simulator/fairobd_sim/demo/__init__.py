"""`fairobd demo`."""
