"""What a budget's owner asks: what is saved, why, how surely, and at what price.

A statement, a backtest and its report all open with these answers.
"""
