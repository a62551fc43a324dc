"""Plans over the whole window with every series given: `gridhelm plan`, and the Python API's `solve`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from controller.devices.network import Network
from controller.errors import InputError
from controller.fields import site_key
from controller.model.outlook import IN_SERVICE, Outlook
from controller.site.site import Site
from controller.site.spec import Fallible
from controller.site.validation import check_replayable
from controller.text import suggest
from controller.timeseries.calendar import Floats


@dataclass(frozen=True)
class Scenario:
    """One possible future. `series` replaces the site's series, keyed like `"house.power"`.

    Values are in kW, price per kWh or °C: one number, or one for each period. A line, converter,
    grid or generator also has `in_service`, which is 0 while it is out.
    """

    probability: float
    series: Mapping[str, ArrayLike] = field(default_factory=dict)


def window_outlook(site: Site, scenarios: Sequence[Scenario] = ()) -> Outlook:
    """The site's window with its series known, or as the scenarios have them."""
    check_replayable(site)
    edges_ms = site.window_edges_ms()
    scenarios = scenarios or [Scenario(1.0)]
    site.require_size(len(edges_ms) - 1, len(scenarios))
    probabilities = np.array([scenario.probability for scenario in scenarios], dtype=float)
    if probabilities.min() <= 0 or not math.isclose(probabilities.sum(), 1.0, abs_tol=1e-6):
        raise InputError(
            f"scenarios: the probabilities sum to {probabilities.sum():g}. Make each positive and their sum 1."
        )
    series = {
        (name, key): np.tile(values.means(edges_ms), (len(scenarios), 1))
        for name, spec in site.devices.items()
        for key, values in spec.series.items()
    }
    keys = {f"{name}.{site_key(key)}": (name, key) for name, key in series}
    keys |= {
        f"{name}.{IN_SERVICE}": (name, IN_SERVICE) for name, spec in site.devices.items() if isinstance(spec, Fallible)
    }
    for row, scenario in enumerate(scenarios):
        for written, values in scenario.series.items():
            if written not in keys:
                raise InputError(f"scenarios[{row}]: there is no series {written!r}. {suggest(written, keys)}")
            rows = series.setdefault(keys[written], np.ones((len(scenarios), len(edges_ms) - 1)))
            rows[row] = _row(f"scenarios[{row}]: {written}", values, rows.shape[1])
    for written, key in keys.items():
        if key in series and np.ptp(series[key][:, 0]) > 1e-9:
            raise InputError(
                f"scenarios: {written} differs in the first period, which they share. Give it one value there."
            )
    network = Network(site)
    return network.completed(Outlook(edges_ms, probabilities, series, network.states(), rolling=False))


def _row(place: str, values: ArrayLike, periods: int) -> Floats:
    row = np.asarray(values, dtype=float)
    if row.shape not in ((), (periods,)) or not np.isfinite(row).all():
        raise InputError(f"{place} does not fit the window. Give one finite number, or {periods} of them.")
    return row
