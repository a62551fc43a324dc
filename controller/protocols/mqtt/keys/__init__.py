"""What the site file says about a device's own topics: its readings, its command, and its signs of life."""
