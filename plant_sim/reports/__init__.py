"""What the commands write to files: pages with charts, and CSV."""
