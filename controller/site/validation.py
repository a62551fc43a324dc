"""Checks on a site as a whole: that it is wired up, and that its data covers a replay."""

from collections import Counter

import numpy as np

from controller.fields import site_key
from controller.site.branches import BranchSpec
from controller.site.simulated import Simulated
from controller.site.site import Site
from controller.text import suggest
from controller.timeseries.calendar import Instants, iso
from controller.timeseries.live import LiveSeries
from controller.timeseries.series import Recorded, Series, Unrecorded


def check_wiring(site: Site) -> None:
    """Refuse a link to nowhere and a net that nothing can supply."""
    links = {name: spec for name, spec in site.devices.items() if isinstance(spec, BranchSpec)}
    terminals = Counter(net for spec in site.devices.values() for net in spec.nets)
    for name, link in links.items():
        if link.from_net == link.to_net:
            raise site.device_error(name, "to", f"both ends are on net {link.to_net!r}. Name another net")
        for key, net in zip(("from", "to"), link.nets, strict=True):
            if terminals[net] == 1:
                others = [other for other in site.nets if other not in link.nets]
                remedy = suggest(net, others) if others else "Put a device on it"
                raise site.device_error(name, key, f"nothing else is on net {net!r}. {remedy}")
    supplied = {spec.net for spec in site.devices.values() if spec.can_supply}
    paths = [link.nets for link in links.values()] + [link.nets[::-1] for link in links.values() if link.reversible]
    while reached := {end for start, end in paths if start in supplied} - supplied:
        supplied |= reached
    for name, spec in site.devices.items():
        if not spec.is_branch and spec.net not in supplied:
            raise site.device_error(
                name,
                "",
                f"nothing can supply its net {spec.net!r}. Add a grid, generator, renewable or storage there, "
                "or a line from a net that has one",
            )


def check_meters(site: Site) -> None:
    """Refuse a load that includes what cannot be taken off it."""
    loads = {name: spec for name, spec in site.devices.items() if spec.included_devices}
    others = [name for name, spec in site.devices.items() if name not in loads and not spec.is_branch]
    for name, spec in loads.items():
        for other in spec.included_devices:
            if other not in others:
                problem = f"{other!r} is no device that it can include. {suggest(other, others)}"
                raise site.device_error(name, "includes", problem.strip())
            if spec.included_devices.count(other) > 1:
                raise site.device_error(name, "includes", f"{other!r} is there twice. Name it once")


def check_replayable(site: Site) -> None:
    """Refuse a site whose file does not say everything that happens in its window."""
    edges_ms = site.window_edges_ms()
    for name, spec in site.devices.items():
        if simulated := [field for field, series in spec.series.items() if isinstance(series, Simulated)]:
            problem = "only the commands draw a simulated series. Use `gridhelm plan`, or give a file here"
            raise site.device_error(name, site_key(simulated[0]), problem)
        left_out = [field for field in spec.replay_needs if getattr(spec, field) is None]
        left_out += [field for field, series in spec.series.items() if isinstance(series, Unrecorded)]
        if left_out:
            raise site.device_error(name, site_key(left_out[0]), "only `run` can take this from readings. Give it here")
        for field, series in spec.series.items():
            _check_coverage(site, name, site_key(field), series, edges_ms)


def _check_coverage(site: Site, device: str, key: str, series: Series, edges_ms: Instants) -> None:
    if not isinstance(series, Recorded):
        return
    if isinstance(series, LiveSeries) and not series.has_past and not series.revision:
        raise site.device_error(
            device, key, "a feed has no past to replay. Add its earlier values, like past: {file: F, column: C}"
        )
    if series.fee is not None:
        _check_coverage(site, device, f"{key}.add", series.fee, edges_ms)
    first_ms, last_ms = series.knots_ms[[0, -1]]
    if edges_ms[0] < first_ms or edges_ms[-1] > last_ms:
        raise site.document.error(
            ("window",),
            f"it is outside the data for {device}.{key}: {series.source} runs from {iso(first_ms, site.zone)} "
            f"to {iso(last_ms, site.zone)}. Move the window within that",
        )
    if (holes := np.flatnonzero(np.isnan(series.means(edges_ms)))).size:
        raise site.device_error(
            device,
            key,
            f"{series.source} has no value in {holes.size:,} of the window's periods, first at "
            f"{iso(edges_ms[holes[0]], site.zone)}. Bridge short gaps with `fill: 1 h`, or move the window",
        )
