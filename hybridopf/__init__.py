"""Optimal power flow on hybrid AC/HVDC grids, with a certified gap to the global optimum."""

__version__ = "0.1.0"
