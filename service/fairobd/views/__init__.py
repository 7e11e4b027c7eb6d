"""A decision as others see it: payloads, explanations, the status page and metrics."""
