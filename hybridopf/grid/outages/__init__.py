"""Outages: as users name them, as a case has them, and the grid after one."""
