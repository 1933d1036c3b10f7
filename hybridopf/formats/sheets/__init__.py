"""A case as checked sheets in a person's units: what every reader makes and writer takes."""
