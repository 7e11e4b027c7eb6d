"""What the policy carries from round to round: its state, and its sums over the episode."""
