"""What a grid is: its tables, topology, limits and conversion. All is per unit and zero-based."""
