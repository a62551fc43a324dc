"""A hybrid inverter between a battery and the site."""

import math
from typing import NamedTuple

import numpy as np

from controller.model import Values


class Inverter(NamedTuple):
    """Its limits are on the DC side. The defaults are those of a battery that needs none."""

    most_out_kw: float = math.inf
    most_in_kw: float = math.inf
    efficiency: float = 1.0
    backward_efficiency: float = 1.0

    def to_ac_kw(self, dc_kw: Values) -> Values:
        """What the site gets when `dc_kw` is left over behind the inverter, as far as its limits allow."""
        dc_kw = np.minimum(np.maximum(dc_kw, -self.most_in_kw), self.most_out_kw)
        return np.minimum(dc_kw * self.efficiency, dc_kw / self.backward_efficiency)

    def to_dc_kw(self, ac_kw: Values) -> Values:
        """What must be left over behind it for the site to get `ac_kw`."""
        if self.efficiency == self.backward_efficiency == 1:
            # The usual case, in which NumPy would slow the tracker for nothing.
            return ac_kw
        return np.maximum(ac_kw / self.efficiency, ac_kw * self.backward_efficiency)
