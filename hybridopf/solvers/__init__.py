"""Programs and what solves them. Nothing here knows of grids."""
