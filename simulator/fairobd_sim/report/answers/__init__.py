"""A backtest's answers: against its baseline, and against another configuration."""
