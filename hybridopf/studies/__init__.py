"""Questions that take many solves: compare, capacity, plan and sweep."""
