"""What the daemon and its links both use: clocks, servers, rate limits, and incoming overrides."""
