"""The declaration of a system, and its statement in CVXPY and in NumPy."""
