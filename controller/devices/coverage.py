"""How much of a site's data its window replays, and how much of that was filled in."""

from collections.abc import Iterator

from controller.devices.grid.spec import GridSpec
from controller.site.site import Site
from controller.timeseries.calendar import DAY_MS, HOUR_MS, local_time
from controller.timeseries.live import LiveSeries
from controller.timeseries.series import Recorded


def coverage_notes(site: Site) -> Iterator[str]:
    if site.window is None:
        return
    from_ms, to_ms = site.window.from_ms, site.window.to_ms
    if site.weather and site.weather.is_known_from_the_start:
        yield "The weather has no `issued`, so all of it counts as known from the start, which may flatter the saving."
    data_ms = 0
    for name, spec in site.devices.items():
        for series in (one for one in spec.series.values() if isinstance(one, Recorded)):
            spans = [(max(a, from_ms), min(b, to_ms)) for a, b in series.filled_ms if a < to_ms and b > from_ms]
            if spans:
                what = f"{name}'s prices" if isinstance(spec, GridSpec) else name
                gaps = "1 gap" if len(spans) == 1 else f"{len(spans):,} gaps"
                yield (
                    f"The data for {what} has {gaps}, {sum(b - a for a, b in spans) / HOUR_MS:,.3g} h in all, from "
                    f"{local_time(min(spans)[0], site.zone):%Y-%m-%d %H:%M} on, filled from the hours or days before."
                )
            if not isinstance(series, LiveSeries) and not isinstance(spec, GridSpec):
                data_ms = max(data_ms, int(series.knots_ms[-1] - series.knots_ms[0]))
    if data_ms - (to_ms - from_ms) >= DAY_MS:
        days = f"{(to_ms - from_ms) / DAY_MS:,.4g} of the {data_ms / DAY_MS:,.4g} days"
        yield f"The window replays {days} that the data spans."
