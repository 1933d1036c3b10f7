"""Finding a valid point, and the audit that alone calls it valid."""
