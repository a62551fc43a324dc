"""Scenarios that share their first period, flattened into one vector of nodes."""

import numpy as np
from scipy import sparse

from controller.timeseries.calendar import Floats


class Tree:
    """Node 0 is the first period of every scenario; each scenario's later periods follow in turn.

    Sharing the node, instead of tying copies together, gives the first period one price.
    """

    def __init__(self, periods: int, probabilities: Floats) -> None:
        self.periods = periods
        self.probabilities = probabilities
        self.size = 1 + len(probabilities) * (periods - 1)
        # paths[scenario, period] is a node.
        self.paths = np.zeros((len(probabilities), periods), dtype=np.int64)
        self.paths[:, 1:] = np.arange(1, self.size).reshape(len(probabilities), periods - 1)
        self.weights = np.append(1.0, np.repeat(probabilities, periods - 1))
        links = (np.arange(1, self.size), self.paths[:, :-1].ravel())
        # Moves each node's value to its successors.
        self.shift = sparse.csr_array((np.ones(self.size - 1), links), shape=(self.size, self.size))

    def delay(self, periods: int) -> sparse.dia_array:
        """The matrix that moves each value so many periods later, where there is only one scenario."""
        return sparse.eye_array(self.size, k=-min(periods, self.size))

    def nodes(self, values: Floats | float) -> Floats:
        """Values by scenario and period, or anything that broadcasts to that, by node."""
        full = np.broadcast_to(values, self.paths.shape)
        return np.append(self.probabilities @ full[:, 0], full[:, 1:])
