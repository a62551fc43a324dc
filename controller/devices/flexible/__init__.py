"""Loads that can move in time: deferrable loads and appliances."""
