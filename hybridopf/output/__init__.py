"""Results as tables, CSV, JSON and figures, in engineering units."""
