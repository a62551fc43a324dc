"""Home Assistant without I/O: its entities as readings, and the calls that are due."""
