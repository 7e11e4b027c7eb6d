"""One queue's recent jobs, the units that they used, and their baseline."""
