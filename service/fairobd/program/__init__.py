"""The one problem over many rounds. CVXPY is slow to load, so it is imported on first use."""
