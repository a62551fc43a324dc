"""Watching, while the daemon runs, for a wrong sign or unit among the readings that a site maps itself."""

import math

from controller.cycle.snapshot import Fault, FaultKind
from controller.equipment.balance import BalanceCheck
from controller.equipment.inputs import Inputs
from controller.site.site import Site

# The check remembers 60 samples, which then span five minutes: long against any meter's lag.
_SAMPLE_EVERY_MS = 5000
# Nothing is said before a minute of them, so that a sudden load at the start is not taken for a fault.
_LEAST_SAMPLES = 12


class Balancing:
    """The cycle's own check sees nothing where the house is derived, since the powers then always add up."""

    def __init__(self, site: Site) -> None:
        self.faults: tuple[Fault, ...] = ()
        self._check = BalanceCheck(site) if site.connections else None
        self._sampled_ms, self._samples = -math.inf, 0

    def observe(self, inputs: Inputs) -> None:
        if self._check and inputs.at_ms - self._sampled_ms >= _SAMPLE_EVERY_MS:
            self._sampled_ms, self._samples = inputs.at_ms, self._samples + 1
            self._check.observe(inputs.fresh, inputs.derived)
            if self._samples >= _LEAST_SAMPLES:
                self.faults = tuple(Fault(FaultKind.UNBALANCED, warning) for warning in self._check.warnings())
