"""Dynamic programming: a learnt value of the levels, its policy, and a bound on every online policy."""
