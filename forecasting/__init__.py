"""Forecasts and scenarios. Arrays in, arrays out: nothing here knows of sites or devices."""
