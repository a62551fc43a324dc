"""The connection to the grid, with its tariff and its main fuse."""
