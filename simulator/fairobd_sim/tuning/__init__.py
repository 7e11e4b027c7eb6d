"""Chooses the two weights, shows the trade-off between them, and tries them on unseen weeks."""
