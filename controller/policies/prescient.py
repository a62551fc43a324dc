"""`prescient`: one plan for the whole window with the future known. It is a bound, not a controller."""

from controller.network.hindsight import window_outlook
from controller.network.outlook import Outlook
from controller.policies.base import Foresight, Policy


class Prescient(Policy):
    name = "prescient"
    causal = False

    def outlook(self, foresight: Foresight | None = None) -> Outlook:
        return window_outlook(self.site)
