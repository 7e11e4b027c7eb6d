"""Live feeds. Each makes the payload that a producer would have published."""
