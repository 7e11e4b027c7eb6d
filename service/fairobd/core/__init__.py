"""The paper: round problems, their solver, fairness terms, dual updates and the policy."""
