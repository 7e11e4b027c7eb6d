"""All that comes before a round is decided: messages, readings, stand-ins and clocks."""
