"""Devices on nets: the model, solving it, prices and payments."""
