"""Restatements of a conic problem that make it easier to solve, and the ways back."""
