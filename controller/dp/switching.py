"""The linear-quadratic regulator of a level whose drift and costs switch with a Markov chain.

The level follows dx = (p - drift) dt + noise dW, and the cost is the integral of
level_weight (x - target)² + control_weight p², discounted at a rate. The value in regime i is
a x² + f x + c, after Dong, Malikopoulos, Djouadi and Kuruganti, here for any number of regimes.
"""

from dataclasses import dataclass

import numpy as np

from controller.dp.grids import Floats

# Newton's method on these equations falls steadily from any start above the root, and needs about ten.
_NEWTON_STEPS = 100


@dataclass(frozen=True, eq=False)
class SwitchingLaw:
    a: Floats
    f: Floats
    c: Floats
    control_weights: Floats

    @classmethod
    def solve(
        cls,
        rates: Floats,
        discount_rate: float,
        level_weights: Floats,
        control_weights: Floats,
        targets: Floats,
        drifts: Floats,
        noise: float = 0.0,
    ) -> "SwitchingLaw":
        """`rates` is the chain's generator. The noise changes only c, and so not the law."""
        fading = discount_rate * np.eye(len(rates)) - rates
        a = np.sqrt(level_weights * control_weights)
        for _ in range(_NEWTON_STEPS):
            a = np.linalg.solve(fading + np.diag(2 * a / control_weights), level_weights + a**2 / control_weights)
        f = np.linalg.solve(fading + np.diag(a / control_weights), -2 * (level_weights * targets + a * drifts))
        c = np.linalg.solve(fading, level_weights * targets**2 + a * noise**2 - f * drifts - f**2 / control_weights / 4)
        return cls(a, np.asarray(f, float), np.asarray(c, float), control_weights)

    def control(self, level: Floats | float, chances: Floats) -> Floats:
        """The best p, given the chance of each regime along the last axis."""
        return -(chances @ self.a * level + chances @ self.f / 2) / (chances @ self.control_weights)

    def cost(self, level: float) -> Floats:
        """The expected cost from each regime, when the regime is always known."""
        return self.a * level**2 + self.f * level + self.c
