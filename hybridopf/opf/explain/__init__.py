"""Why a relaxation is not exact, and why a grid has no point."""
