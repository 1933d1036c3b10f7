"""Parts that reach over several states. They know elements by their rows in the case."""
