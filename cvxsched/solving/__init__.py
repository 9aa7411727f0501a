"""From a model's formulas to its best feasible point, held against a proven bound."""
