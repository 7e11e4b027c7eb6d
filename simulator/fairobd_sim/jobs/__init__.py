"""Job logs, and the simulated clusters that run them in a backtest."""
