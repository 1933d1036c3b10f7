"""Where the solves of a study run."""
