"""Constrained-EM: the posterior, the LP, the loop and the repair."""
