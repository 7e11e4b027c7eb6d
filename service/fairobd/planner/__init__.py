"""Beyond the paper: forecasts, a plan over a horizon, and the guard on it."""
