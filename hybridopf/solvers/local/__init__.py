"""Local optima of a program whose variables are smooth functions of fewer unknowns."""
