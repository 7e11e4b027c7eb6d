"""What a fleet may add to the paper's problem. Each feature has a folder of its own."""
