"""An interior-point method for problems with semidefinite cones.

A general solver factorises a dense block with a row for each entry of a matrix. This one eliminates a matrix
variable, and is left with a row for each constraint on it. Its answer is a guess like any other solver's.
"""
