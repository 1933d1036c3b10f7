"""Proving how far a point can be from the global optimum."""
