"""What an episode has cost and who has borne it, from one round to the next."""
