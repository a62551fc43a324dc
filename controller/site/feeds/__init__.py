"""Prices and forecasts that arrive over MQTT or from a URL."""
