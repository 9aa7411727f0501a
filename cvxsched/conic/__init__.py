"""The checked conic solve. It sees only matrices and cones, and proves what it reports."""
