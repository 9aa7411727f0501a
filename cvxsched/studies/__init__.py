"""Studies: many runs over a grid of parameters, on many cores, with results that are kept."""
