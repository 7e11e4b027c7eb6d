"""A backtest's results, on a terminal and as self-contained pages."""
