"""Shows the promise in an explanation, in a statement, and on a community's own page."""
