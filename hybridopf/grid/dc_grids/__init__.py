"""DC grids and converter stations: as a case states them, and as rows of the model."""
