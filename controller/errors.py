"""Errors, sorted by whose fault they are."""


class InputError(Exception):
    """The user's input is wrong. The message names the place and the remedy, and a command exits 2."""


class PlanError(Exception):
    """No usable plan came out of a solve. The controller steps down and tries again next period."""
