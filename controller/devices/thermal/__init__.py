"""Heating, cooling and hot water."""
