"""The optimum on a known trace: a proven bound, and a replayed schedule."""
