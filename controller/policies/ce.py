"""`ce`: certainty-equivalent MPC, which plans as if one forecast were certain."""

from controller.network.outlook import Outlook
from controller.policies.base import Foresight, Policy


class CertaintyEquivalent(Policy):
    name = "ce"

    def outlook(self, foresight: Foresight) -> Outlook:
        return foresight.expected()
