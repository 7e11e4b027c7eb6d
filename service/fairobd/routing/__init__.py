"""Rounds whose demand comes from origins, each of which only some sites may serve.

A maximum flow first works out how much of the workload can be served, and by how much minimums and
ramp limits must be broken to serve it. An active-set method then finds the cheapest routes, with
marginal prices that prove them optimal. It starts from the last round's routes or from Clarabel's
approximate answer, and tries the other start if one fails.

OSQP is not used here. Even with only 20 routes it is no faster than the active-set method, and its
answer would still need to be checked and to have its ties broken.
"""
