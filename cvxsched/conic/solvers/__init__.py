"""The solvers. Their answers are only guesses."""
