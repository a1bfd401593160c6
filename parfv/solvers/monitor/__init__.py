"""The convergence monitor of a steady run: how far it is from its answer, and when to stop."""
