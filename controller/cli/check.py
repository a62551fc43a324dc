"""`gridhelm check`."""

import asyncio
import sys
import time
from collections.abc import Callable
from typing import Annotated, Any

import typer

from controller.cli.options import AsJson, Overrides, SiteFile, print_json
from controller.cli.read import duration_flag
from controller.cycle.forecasts.custom import forecaster_for
from controller.cycle.health.power_balance import PowerBalance
from controller.daemon.notify.delivery import deliver
from controller.daemon.notify.messages import trial_message
from controller.daemon.site_links import SiteLinks
from controller.errors import InputError
from controller.examples import find_site
from controller.feeds.decoding import FeedError
from controller.feeds.files import FileFeeds
from controller.feeds.open_meteo import NO_HOURS, as_series, fetch_forecast
from controller.feeds.updates import Feeds
from controller.loading import load_site
from controller.policies import choice_for, policy_for
from controller.protocols.kinds import broker_users, check_commandable
from controller.protocols.link import LinkContext, Purpose
from controller.protocols.mqtt.options import broker_or_none
from controller.protocols.ocpp.fallback_currents import fallback_note, fallback_warnings
from controller.realtime.address import Address
from controller.realtime.clocks import Beat, WallClock
from controller.site.connections.binding import NATIVE
from controller.site.connections.signs import directions
from controller.site.simulated import Simulated
from controller.site.site import Site
from controller.site.validation import check_replayable
from controller.site.weather import OpenMeteo
from controller.text import printable
from controller.timeseries.calendar import iso

# How often the balance is looked at while listening, at the least: enough to see each meter's range.
_SAMPLES = 10
_UNITS = {"kw": " kW", "pct": " %", "c": " °C", "a": " A"}


def check(
    site_file: SiteFile,
    broker: Annotated[
        str | None, typer.Option(metavar="mqtt://HOST:PORT", help="Listen there, and show each input.")
    ] = None,
    wait: Annotated[str, typer.Option(help="How long to listen.")] = "15 s",
    fetch: Annotated[bool, typer.Option("--fetch", help="Request each feed that has a URL, once.")] = False,
    offline: Annotated[bool, typer.Option("--offline", help="Read from no equipment.")] = False,
    notify: Annotated[bool, typer.Option("--notify", help="Send a test message to each `notify` address.")] = False,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Validate a site file and show what its equipment says: on MQTT, only given a broker. It commands nothing."""
    site = load_site(find_site(site_file), overrides or ())
    policy_for(site)
    forecaster_for(site)
    wait_s = duration_flag("--wait", wait) / 1000
    simulated = any(isinstance(series, Simulated) for spec in site.devices.values() for series in spec.series.values())
    report: dict[str, Any] = {
        "site": site.name,
        "cannot_backtest": _refusal(Site.window_edges_ms if simulated else check_replayable, site),
        "cannot_control": _refusal(check_commandable, site),
        "inputs": [],
        "feeds": [],
        "warnings": [],
    }
    report["notify"] = asyncio.run(_try_addresses(site, notify))
    feeds = Feeds(site)
    for name in feeds.polled if fetch else ():
        asyncio.run(feeds.fetch(name, _now_ms()))
    address = None if offline else broker_or_none(broker)
    if address or (site.protocols and not offline):
        sources = [str(address), *site.protocols] if address else site.protocols
        print(f"Listening to {', '.join(sources)} for {wait_s:g} s", file=sys.stderr)
        report |= asyncio.run(_listen(site, feeds, address, wait_s))
    report["feeds"] = [
        _feed(feeds, name, site) for name in feeds.series if (fetch if name in feeds.polled else address is not None)
    ]
    if fetch and site.weather and site.weather.service:
        report["feeds"].append(_weather(site.weather.service, site))
    report["warnings"] += _uncommanded(site) + fallback_warnings(site)
    failed = report["warnings"] or any(
        entry["trouble"] for entry in report["inputs"] + report["feeds"] + report["notify"]
    )
    if silent := [message for _, message in FileFeeds(site).silent(_now_ms())]:
        report["warnings"] = report["warnings"] + [f"for `run`, {message}" for message in silent]
        # A site that is only backtested is right to have old prices.
        failed = failed or report["cannot_backtest"] or report["inputs"]
    if as_json:
        print_json(report)
    else:
        _show(report, site)
    if failed:
        raise typer.Exit(1)


def _now_ms() -> int:
    return round(time.time() * 1000)


def _refusal(test: Callable[[Site], object], site: Site) -> str | None:
    try:
        test(site)
    except InputError as error:
        return str(error)
    return None


def _uncommanded(site: Site) -> list[str]:
    return [
        f"{name} is planned as curtailable, but its equipment has no `command`. Add one, or `curtailable: false`"
        for name, connection in site.connections.items()
        if site.devices[name].curtailable_kw and not connection.is_commanded
    ]


async def _try_addresses(site: Site, send: bool) -> list[dict[str, Any]]:
    """An address is a secret, so it is named by its position."""
    if send and not site.notify:
        raise InputError('--notify: the site file has no address. Add one, like notify: ["ntfys://HOST/TOPIC"].')
    jobs = [(address, trial_message(site) if send else None) for address in site.notify]
    return [
        {"address": index + 1, "sent": send and not trouble, "trouble": trouble or None}
        for index, trouble in sorted([outcome async for outcome in deliver(jobs)])
    ]


async def _listen(site: Site, feeds: Feeds, broker: Address | None, wait_s: float) -> dict[str, Any]:
    def offer_feed(source: str, payload: bytes) -> None:
        feeds.take(source, payload, _now_ms())

    clock, balance = WallClock(), PowerBalance(site)
    links = SiteLinks(site, LinkContext(Purpose.CHECK, clock, offer_feed=offer_feed, broker=broker))
    samples = max(_SAMPLES, round(wait_s))
    async with links.running():
        for _ in range(samples):
            await asyncio.sleep(wait_s / samples)
            beat = Beat(clock.time_ms(), 0, clock.steady_ms())
            latest, health = await links.read(beat), links.health()
            await links.write({}, latest, beat)
            balance.observe(latest.snapshot(beat.time_ms, 0))
            if broker and health[NATIVE].faults and not health[NATIVE].connected:
                raise InputError(f"--broker: {health[NATIVE].faults[0].message}.")
    faults = [fault.message for one in health.values() for fault in one.faults]
    if broker and not health[NATIVE].connected:
        faults.append(f"the broker at {broker} has not answered. Check its address, or raise --wait")
    # Without the broker, what should come on it is not missed.
    unasked = NATIVE if broker is None and broker_users(site) else None
    inputs = [
        {
            "device": device,
            "reading": reading,
            "value": status.value,
            "age_s": None if status.age_ms is None else status.age_ms / 1000,
            "from": status.origin,
            "trouble": status.trouble or None,
        }
        for (device, reading), status in latest.of_note().items()
        if site.reader(device, reading) != unasked
    ]
    balance.conclude()
    return {"inputs": inputs, "warnings": faults + [fault.message for fault in balance.faults]}


def _feed(feeds: Feeds, name: str, site: Site) -> dict[str, Any]:
    feed, arrived = feeds.series[name], name in feeds.received_ms
    now = feed.at(_now_ms())
    return {
        "feed": name,
        "from": feeds.stand_in(name) or feed.source,
        "value": now if arrived and now == now else None,
        "until": iso(feed.knots_ms[-1], site.zone) if arrived else None,
        "trouble": feeds.troubles.get(name) or (None if arrived else "nothing has come"),
    }


def _weather(service: OpenMeteo, site: Site) -> dict[str, Any]:
    """As a feed whose value is the irradiance in W/m²."""
    entry = {"feed": "weather", "from": service.title, "value": None, "until": None, "trouble": None}
    try:
        light, _ = as_series(NO_HOURS, asyncio.run(fetch_forecast(service, _now_ms())))
    except FeedError as error:
        return entry | {"trouble": str(error)}
    now = 1000 * light.at(_now_ms())
    return {**entry, "value": now if now == now else None, "until": iso(light.knots_ms[-1], site.zone)}


def _show(report: dict[str, Any], site: Site) -> None:
    lines = [f"{site.name}: the site file is valid, with {len(site.devices)} devices."]
    for work, refusal in (("backtest", report["cannot_backtest"]), ("control", report["cannot_control"])):
        lines.append(f"Not ready to {work}: {refusal}" if refusal else f"Ready to {work}.")
    lines += filter(None, [choice_for(site), fallback_note(site)])
    rows = [
        (
            f"{entry['device']}.{entry['reading']}",
            _spoken(entry, site),
            "" if entry["age_s"] is None else f"{entry['age_s']:,.0f} s old",
            entry,
        )
        for entry in report["inputs"]
    ]
    rows += [
        (
            entry["feed"],
            "-" if entry["value"] is None else f"{entry['value']:.4g} now",
            f"until {entry['until']}" if entry["until"] else "",
            entry,
        )
        for entry in report["feeds"]
    ]
    widths = [max((len(row[at]) for row in rows), default=0) for at in range(3)]
    for *cells, entry in rows:
        padded = "  ".join(str(cell).ljust(width) for cell, width in zip(cells, widths, strict=True))
        lines.append(f"{padded}  " + (f"PROBLEM: {entry['trouble']}" if entry["trouble"] else f"from {entry['from']}"))
    for entry in report["notify"]:
        outcome = "the test message was sent" if entry["sent"] else "valid. --notify sends it a test message"
        outcome = f"PROBLEM: {entry['trouble']}" if entry["trouble"] else outcome
        lines.append(f"notify address {entry['address']}: {outcome}.")
    lines += [f"WARNING: {warning}." for warning in report["warnings"]]
    print("\n".join(map(printable, lines)))


def _spoken(entry: dict[str, Any], site: Site) -> str:
    """A power with its direction in words, which a person can hold against the equipment's own display."""
    if (value := entry["value"]) is None:
        return "-"
    if entry["reading"] == "power_kw":
        taking, giving = directions(site.devices[entry["device"]].type_name)
        direction = taking if value > 0 else giving
        return f"{abs(value):.3f} kW {direction if value else ''}"
    return f"{value:.4g}{_UNITS.get(entry['reading'].rpartition('_')[2], '')}"
