"""A bounded subset of MATLAB: the tables of a case, and the plain edits that people add."""
