"""`fairobd serve`: the controller, joined to the broker, the store and the clock."""
