"""Snapshot, forecast, plan, check, track. Synchronous, without I/O, and with the time passed in."""
