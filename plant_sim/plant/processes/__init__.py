"""Random processes that stand in for measured series."""

from dataclasses import replace

import numpy as np

from controller.fields import site_key
from controller.site.simulated import Simulated
from controller.site.site import Site
from controller.timeseries.calendar import HOUR_MS
from controller.timeseries.series import Recorded, Series
from plant_sim.plant.processes import fitted, sketches, sun, switching
from plant_sim.plant.processes.base import ProcessContext, draw

__all__ = ["fitted", "realise", "sketches", "sun", "switching"]


def realise(site: Site, run: int = 0) -> Site:
    """The site with each simulated series drawn, and no more history than its `plant` section allows.

    Each `run` has other draws and faults.
    """
    site, devices = _reseeded(site, run), {}
    for name, spec in site.devices.items():
        changed: dict[str, Series] = {}
        for field, series in spec.series.items():
            if isinstance(series, Simulated):
                try:
                    series = changed[field] = draw(
                        series.process, ProcessContext(site, series.process, f"{name}.{field}")
                    )
                except ValueError as error:
                    raise site.device_error(name, site_key(field), str(error)) from None
            if field in spec.uncertain and isinstance(series, Recorded) and site.simulation.history_h is not None:
                first_ms = site.window_edges_ms()[0] - site.simulation.history_h * HOUR_MS
                changed[field] = replace(series, values=np.where(series.knots_ms[1:] > first_ms, series.values, np.nan))
        devices[name] = spec.model_copy(update=changed)
    return replace(site, devices=devices)


def _reseeded(site: Site, run: int) -> Site:
    simulation = site.simulation.model_copy(update={"seed": site.simulation.seed + run})
    return replace(
        site, simulation=simulation, control=site.control.model_copy(update={"seed": site.control.seed + run})
    )
