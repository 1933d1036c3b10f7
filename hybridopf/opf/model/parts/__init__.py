"""The elements of the model, one to a file."""
