"""`robust`: scenario MPC. Every scenario gets its own schedule, but all share the first step."""

from dataclasses import replace

import numpy as np

from controller.model.outlook import IN_SERVICE, Outlook
from controller.planning.supports import SINGLE_BATTERY
from controller.policies.base import Foresight, Policy
from controller.policies.reduction import GROUPS, extremes_kept
from controller.site.site import Site
from controller.site.spec import Fallible

# The general model's time grows in step with its scenarios. Each is the mean of a slice of all outcomes, so this few
# cost hardly more than twenty.
_FEW = 5


def _scenarios(site: Site) -> tuple[int, bool]:
    """How many to plan for, and whether they are picked for their peaks from more."""
    control = site.control
    if not any(spec.uncertain for spec in site.devices.values()):
        return 1, False
    if "scenarios" in control.model_fields_set or control.risk or SINGLE_BATTERY.site(site):
        return control.scenarios, False
    return (len(GROUPS), True) if site.has_demand_charge else (_FEW, False)


class Robust(Policy):
    name = "robust"

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._outages = {
            name: spec.outage for name, spec in site.devices.items() if isinstance(spec, Fallible) and spec.outage
        }
        self._count, self._keeps_extremes = _scenarios(site)
        site.require_size(site.control.periods, self._count + len(self._outages))
        if sum(outage.probability for outage in self._outages.values()) >= 1:
            raise site.device_error(
                next(iter(self._outages)),
                "outage",
                "the site's outages add up to 100 % or more. Lower their probabilities",
            )

    def outlook(self, foresight: Foresight) -> Outlook:
        """The sampled scenarios, and one more for each outage, in which the other series are as expected."""
        if self._keeps_extremes:
            sampled = extremes_kept(self.site, foresight.sampled(sum(GROUPS)))
        else:
            sampled = foresight.sampled(self._count)
        if not self._outages:
            return sampled
        chances = np.array([outage.probability for outage in self._outages.values()])
        series = {
            key: np.vstack([rows, np.tile(sampled.probabilities @ rows, (len(chances), 1))])
            for key, rows in sampled.series.items()
        }
        for row, (name, outage) in enumerate(self._outages.items(), self._count):
            series[name, IN_SERVICE] = np.ones((self._count + len(chances), sampled.periods))
            series[name, IN_SERVICE][row, 1 : 1 - (-outage.duration_ms // sampled.period_ms)] = 0.0
        return replace(
            sampled, series=series, probabilities=np.append(sampled.probabilities * (1 - chances.sum()), chances)
        )
