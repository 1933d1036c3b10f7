"""What happens when an element fails, and the cheapest dispatch that survives it."""
