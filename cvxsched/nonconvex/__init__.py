"""Problems that are not convex: a point by successive convex approximation, a bound by branch and bound."""
