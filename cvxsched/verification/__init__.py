"""Cases, verdicts and counterexamples for slot solvers."""
