"""The search over the constants that a paper omits, and the verdicts that follow from it."""
