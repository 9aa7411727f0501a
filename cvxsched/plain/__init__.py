"""Plain CVXPY problems: `cs.solve`."""
