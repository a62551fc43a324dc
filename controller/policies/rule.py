"""`rule`: what the equipment does alone. Each device's `offer` holds its part of it."""

from controller.policies.base import Policy


class Rule(Policy):
    name = "rule"
    plans = False
