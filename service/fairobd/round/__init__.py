"""One round: what it is decided on, its decision, and what carries over to the next."""
