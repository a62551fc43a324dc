"""Stated limits on input. Each is checked before the work that it bounds."""

# A thousand devices written out in block style take about 200 kB.
SITE_FILE_BYTES = 1_000_000
# Counted after aliases are expanded, which is where a small file can explode.
SITE_FILE_NODES = 100_000
SITE_FILE_DEPTH = 24
# Ten years of one-minute rows with a few columns.
DATA_FILE_BYTES = 300_000_000
DATA_FILE_ROWS = 6_000_000
DATA_FILE_CELLS = 60_000_000
# Unpacked. A year of one-minute rows with a few columns, which takes about half a minute to read.
WORKBOOK_BYTES = 150_000_000
# Five years of daily files.
ARCHIVE_FILES = 2_000
# Green Button takes about 250 bytes a reading, so this is three years of quarter hours in both directions.
XML_BYTES = 60_000_000
XML_DEPTH = 32
# A file with a day or a sensor to a row. Ten years of five-minute values in both directions take 13 MB.
RESHAPED_BYTES = 20_000_000

# A week of quarter hours in the wordiest shape is about 100 kB.
FEED_BYTES = 2_000_000
FEED_SLOTS = 20_000
FEED_PAGES = 20
# A device's whole state as JSON is a few kB.
READING_BYTES = 65_536
# One message from Home Assistant, with every entity that a site names. Some carry a forecast of 50 kB.
ENTITIES_BYTES = 4_000_000

# Each is sent to from a thread of its own.
NOTIFY_ADDRESSES = 20

DEVICES = 2_000
SCENARIOS = 500
# A week of five-minute periods, or a day of minutes, with room to spare.
HORIZON_PERIODS = 3_000
# Five years of quarter hours.
WINDOW_PERIODS = 200_000
# Devices x periods x scenarios in one problem, which then needs a few gigabytes.
PROBLEM_SIZE = 1_000_000
