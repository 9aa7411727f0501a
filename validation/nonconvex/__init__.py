"""Checks of `cs.solve(problem, nonconvex=True)`."""
