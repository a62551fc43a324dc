"""Powers, prices and times, as explanations write them."""

from controller.site.site import Site
from controller.timeseries.calendar import local_time

# Powers are written to two decimals, so anything less is not worth a sentence.
SHOWN_KW = 0.01


def kilowatts(power_kw: float) -> str:
    return f"{round(power_kw, 2) + 0.0:,.2f} kW"


def price_in_words(site: Site, per_kwh: float) -> str:
    return f"{round(per_kwh, 3) + 0.0:.3f} {site.currency}/kWh"


def moment_in_words(site: Site, time_ms: float) -> str:
    return f"{local_time(int(time_ms), site.zone):%a %d %b %H:%M}"


def job_in_words(site: Site, lacking_kwh: float, due_ms: float) -> str:
    if not due_ms:
        return "Its window is closed."
    if round(lacking_kwh, 1) <= 0:
        return "It has had what it needs."
    return f"It needs {lacking_kwh:.1f} kWh more by {moment_in_words(site, due_ms)}."
