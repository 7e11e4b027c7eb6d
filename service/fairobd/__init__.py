"""FairOBD: online decisions that balance a hitting cost, a switching cost and fairness."""
