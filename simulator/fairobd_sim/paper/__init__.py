"""The paper's tables and theorems, as experiments."""
