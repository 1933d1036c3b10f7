"""PSS/E cases: RAW of versions 30 to 36, and RAWX."""
