"""What the package knows of CVXPY's expression trees, and the field's own expressions."""
