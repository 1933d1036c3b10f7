"""Choosing the lines to convert."""
