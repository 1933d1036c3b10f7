"""Whether an upgrade pays: sizing its links, and choosing its lines."""
