"""MATPOWER's cases, in `.m`, `.mat` and Octave's files."""
