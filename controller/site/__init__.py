"""The site file: schema, units, series and file readers."""
