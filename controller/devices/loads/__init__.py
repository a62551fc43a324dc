"""Loads that take power as it comes, and the devices that absorb a mismatch."""
