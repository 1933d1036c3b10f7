"""The AC power flow at the stored set points, and after outages."""
