"""`rule`: what the equipment does alone. Each device's `offer` holds its part of it."""

from controller.network.outlook import Outlook
from controller.policies.base import Foresight, Policy


class Rule(Policy):
    name = "rule"
    plans = False

    def outlook(self, foresight: Foresight) -> Outlook:
        raise TypeError("the rule does not look ahead")
