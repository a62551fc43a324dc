"""Electric cars and their wallboxes."""
