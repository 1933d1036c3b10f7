"""PSS/E cases: RAW of versions 30 to 35, and RAWX."""
