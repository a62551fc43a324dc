"""Prices, forecasts and weather from outside: their site keys, their message formats, and polling for them."""
