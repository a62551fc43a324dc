"""Telling the owner of faults, through apprise."""
