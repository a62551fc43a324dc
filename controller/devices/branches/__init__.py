"""Lines and converters, which join two nets. Their keys are in `site.branches`, since they define the nets."""
