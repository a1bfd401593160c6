"""The algorithms that drive the equations to a solution."""
