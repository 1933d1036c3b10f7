"""The record and the page of `flow`."""
