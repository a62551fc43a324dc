"""Registers to readings, and commands to writes. No I/O."""
