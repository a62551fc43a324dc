"""The horizon as policies see it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from controller.model.outlook import Outlook
from controller.site.site import Site
from controller.timeseries.calendar import Floats
from forecasting.scenarios import sample
from forecasting.series_data import Forecast

Key = tuple[str, str]


@dataclass(frozen=True, eq=False)
class Horizon:
    """The `Foresight` that policies are given. `known` lacks only the series that are forecast."""

    site: Site
    known: Outlook
    forecasts: Mapping[Key, Forecast]

    def expected(self) -> Outlook:
        return self._outlook(1, [forecast.mean[None] for forecast in self.forecasts.values()])

    def sampled(self, count: int) -> Outlook:
        control, forecasts = self.site.control, list(self.forecasts.values())
        signs = [load_sign(self.site, key) for key in self.forecasts]
        drawn = sample(forecasts, signs, count, control.errors, control.seed)
        for rows, forecast in zip(drawn, forecasts, strict=True):
            rows[:, 0] = forecast.mean[0]
        return self._outlook(count, drawn)

    def _outlook(self, count: int, drawn: list[Floats]) -> Outlook:
        series = {key: values.repeat(count, axis=0) for key, values in self.known.series.items()}
        series |= dict(zip(self.forecasts, drawn, strict=True))
        return replace(self.known, probabilities=np.full(count, 1 / count), series=series)


def load_sign(site: Site, key: Key) -> float:
    return site.devices[key[0]].measures[key[1]].load_sign
