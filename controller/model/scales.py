"""The sizes of a site's powers and prices, from which tolerances, tie-breaks and penalties follow."""

from dataclasses import dataclass

from controller.model.outlook import Outlook
from controller.timeseries.calendar import Floats

# Well above the solvers' noise, and well below any difference in a tariff that is worth acting on.
TIE_SHARE = 2e-3
# A price on throughput, as a share of the tie-break, that stops cycling for no gain.
IDLE_SHARE = 0.05
# The mildest kind of shortfall on a site costs this many times its dearest energy.
FIRST_PENALTY = 100.0
# Amounts below this share of the site's usual power are the solver's noise.
NOISE_SHARE = 1e-4


@dataclass(frozen=True, eq=False)
class Scales:
    # A power of ten near the site's usual power.
    power_kw: float
    # More than any flow can be. It stands in for a limit that was left out.
    reach_kw: float
    typical_per_kwh: float
    # The most that a kWh can cost by any ordinary means.
    dearest_per_kwh: float
    # The lowest price at which the site can get more energy within the horizon.
    cheapest_per_kwh: float
    # Uncontrolled load less available generation, by scenario and period.
    net_load_kw: Floats

    @property
    def tie_per_kwh(self) -> float:
        return TIE_SHARE * self.typical_per_kwh

    @property
    def tolerance_kw(self) -> float:
        return NOISE_SHARE * self.power_kw


def waste_share(outlook: Outlook, round_trip: float) -> Floats:
    """By period, as a share of the tie-break: a price against sending power round a loop that returns `round_trip`.

    In the first period it also outweighs the tie-break's reward for burning a surplus.
    """
    return IDLE_SHARE + outlook.only_at(0, outlook.rolling * 2 * (1 - round_trip) / (1 + round_trip))
