"""A declaration written out in CVXPY: over slots that stand alone, or over a horizon."""
