"""Certificates: a point and multipliers in a file, from which anyone can check a solve's claims."""
