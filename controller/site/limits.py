"""Stated limits on input. Each is checked before the work that it bounds."""

# A thousand devices written out in block style take about 200 kB.
SITE_FILE_BYTES = 1_000_000
# Counted after aliases are expanded, which is where a small file can explode.
SITE_FILE_NODES = 100_000
SITE_FILE_DEPTH = 24
# Ten years of one-minute rows with a few columns.
DATA_FILE_BYTES = 300_000_000

DEVICES = 2_000
SCENARIOS = 500
# A week of five-minute periods, or a day of minutes, with room to spare.
HORIZON_PERIODS = 3_000
# Five years of quarter hours.
WINDOW_PERIODS = 200_000
# Devices x periods x scenarios in one problem, which then needs a few gigabytes.
PROBLEM_SIZE = 1_000_000
