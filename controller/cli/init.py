"""`gridhelm init`."""

import math
import shlex
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import typer

from controller.cli import read
from controller.cli.first_site import equipment
from controller.cli.first_site.answers import answer, ask, can_ask, quantity
from controller.cli.first_site.findings import found_json, found_lines
from controller.cli.first_site.home_assistant import TOKEN_VARIABLE, read_dashboard
from controller.cli.first_site.meter_history import MeterHistory, read_past
from controller.cli.first_site.new_files import NewFiles
from controller.cli.first_site.tariff import Tariff, dynamic_source, fixed_price
from controller.cli.first_site.weather import weather_keys
from controller.cli.location import location_keys
from controller.cli.options import AsJson, Overrides, print_json
from controller.devices.coverage import coverage_notes
from controller.errors import InputError
from controller.feeds.sources import price_sources
from controller.loading import make_site
from controller.protocols.mqtt.codec.encoder import check_commandable
from controller.readers.flows import Named
from controller.site.connections.presets import preset_names
from controller.site.document import Document
from controller.site.first_site import fitting_window, site_text
from controller.site.site import Site
from controller.text import printable
from controller.timeseries import units

_PRICES, _EQUIPMENT, _COLUMNS = "Prices", "Equipment", "Columns, where their names leave it open"


def _option(panel: str | None, metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel)


def init(
    export: Annotated[
        Path | None,
        typer.Argument(metavar="EXPORT", help="A meter's or an inverter's export: CSV, .xlsx, XML or zip."),
    ] = None,
    output: Annotated[Path, _option(None, "FILE", "The site file to write.")] = Path("site.yaml"),
    name: Annotated[str, _option(None, "NAME", "Names the site's MQTT topics.", "--name")] = "home",
    more: Annotated[
        list[Path] | None, typer.Argument(metavar="MORE", help="More exports, of other months or registers.")
    ] = None,
    home_assistant: Annotated[
        str | None, _option(None, "URL", f"Take the past from its Energy dashboard, with a token in {TOKEN_VARIABLE}.")
    ] = None,
    timezone: Annotated[str | None, _option(None, "ZONE", "The site's, such as Europe/Berlin.")] = None,
    location: Annotated[str | None, _option(None, "LAT,LON", "In degrees, such as 52.5,13.4.")] = None,
    weather: Annotated[
        bool | None,
        typer.Option(
            "--weather/--no-weather", help="Take forecasts for the location from Open-Meteo.", show_default=False
        ),
    ] = None,
    days: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Backtest only the last days.", show_default="all")
    ] = None,
    buy: Annotated[
        str | None,
        _option(
            _PRICES,
            "PRICE",
            f"Per kWh: 0.30, or 06:00=0.30,22:00=0.16, or SOURCE:ZONE from {', '.join(price_sources())}.",
        ),
    ] = None,
    fees: Annotated[str | None, _option(_PRICES, "PRICE", "What comes on top of a dynamic --buy, before tax.")] = None,
    tax: Annotated[str | None, _option(_PRICES, "PERCENT", "On a dynamic --buy and its fees, such as 19%.")] = None,
    sell: Annotated[str | None, _option(_PRICES, "PRICE", "Per kWh, like --buy. By default, nothing.")] = None,
    currency: Annotated[str | None, _option(_PRICES, "LABEL", "Such as EUR. By default, a dynamic price's.")] = None,
    exchange_rate: Annotated[
        float | None, _option(_PRICES, "NUMBER", "What one of a source's currency is worth in --currency.")
    ] = None,
    price_server: Annotated[str | None, _option(_PRICES, "URL", "A mirror to ask in place of the source.")] = None,
    battery: Annotated[str | None, _option(_EQUIPMENT, "ENERGY", "Its capacity, such as 10kWh.")] = None,
    battery_power: Annotated[str | None, _option(_EQUIPMENT, "POWER", "Such as 5kW. By default, full in 2 h.")] = None,
    battery_level: Annotated[str | None, _option(_EQUIPMENT, "ENTITY", "Its level's sensor in Home Assistant.")] = None,
    inverter: Annotated[
        str | None, _option(_EQUIPMENT, "POWER", "The AC rating of a hybrid inverter that panels and battery share.")
    ] = None,
    preset: Annotated[str | None, _option(_EQUIPMENT, "SYSTEM", f"One of {', '.join(preset_names())}.")] = None,
    equipment_id: Annotated[str | None, _option(_EQUIPMENT, "ID", "The equipment's id in its topics.", "--id")] = None,
    host: Annotated[
        str | None, _option(_EQUIPMENT, "HOST[:PORT]", "Where equipment on Modbus or HTTP is, or its serial port.")
    ] = None,
    allow_no_timeout: Annotated[
        bool, _option(_EQUIPMENT, "", "Accept that it keeps its last command if all else stops.", "--allow-no-timeout")
    ] = False,
    load: Annotated[str | None, _option(_COLUMNS, "COLUMN", "What the house uses.")] = None,
    solar: Annotated[str | None, _option(_COLUMNS, "COLUMN", "What the panels make.")] = None,
    imported: Annotated[str | None, _option(_COLUMNS, "COLUMN", "In place of --load: from the grid.")] = None,
    exported: Annotated[str | None, _option(_COLUMNS, "COLUMN", "With --imported: to the grid.")] = None,
    file_timezone: read.Timezone = None,
    unit: read.Unit = None,
    dates: read.Dates = None,
    decimal: read.Decimal = None,
    stamps: read.Stamps = None,
    energy: read.Energy = None,
    rows: read.Rows = None,
    sheet: read.Sheet = None,
    time_column: read.TimeColumn = None,
    fill: read.Fill = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Write a first site file for a home with a battery. At a terminal it asks for what the flags leave out."""
    if output.exists():
        raise InputError(f"{output} exists already. Remove it, or name another file with --output.")
    if (load and imported) or (exported and not imported):
        raise InputError("give either --load, or --imported with or without --exported.")
    if exchange_rate is not None and not 0 < exchange_rate < math.inf:
        raise InputError("--exchange-rate: give a number above zero, like 11.2.")
    if battery_level and not home_assistant:
        raise InputError("--battery-level goes with --home-assistant. Add that, or leave it out.")
    flags = {"timezone": file_timezone, "unit": unit, "dates": dates, "decimal": decimal, "stamps": stamps}
    flags |= {"energy": energy, "rows": rows, "sheet": sheet, "time_column": time_column, "fill": fill}
    named = _named({"load": load, "solar": solar, "import": imported, "export": exported})
    dashboard = read_dashboard(home_assistant) if home_assistant else None
    known = dashboard.config if dashboard else {}
    zone = _zone(
        answer(timezone or known.get("time_zone"), "--timezone", "The site's time zone, such as Europe/Berlin", _zone)
    )
    capacity_kwh = _capacity(answer(battery, "--battery", "The battery's capacity, such as 10 kWh", _capacity))
    buy, sell, fees, tax = _price_answers(buy, sell, fees, tax)
    with NewFiles(output) as files:
        paths = [export, *(more or ())] if export else []
        if dashboard and not paths:
            paths = [files.write("history.csv", dashboard.table())]
        past = read_past(paths, output.parent, zone, flags, named, capacity_kwh) if paths else None
        devices: dict[str, Any] = past.devices() if past else {"house": {"type": "load"}}
        devices["battery"] = equipment.battery_keys(capacity_kwh, battery_power)
        devices["grid"] = {"type": "grid"}
        if preset is not None:
            equipment.connect(devices, preset, equipment_id, host, allow_no_timeout, measured=past is not None)
        if inverter is not None:
            equipment.share_inverter(devices, inverter, measured=past is not None)
        if "solar" in devices and "preset" not in devices["solar"]:
            # A backtest must not count on turning down panels that nothing can command.
            devices["solar"]["curtailable"] = "false"
        currency = currency or known.get("currency") or ""
        tariff = Tariff(files, zone, price_server, past.span_ms if past else None, currency, exchange_rate)
        devices["grid"] |= {"buy": tariff.price(buy, "--buy", fees, tax), "sell": tariff.price(sell or "0", "--sell")}
        top: dict[str, Any] = {"name": name, "timezone": zone.key, "currency": tariff.currency}
        if dashboard:
            dashboard.connect_readings(devices, battery_level)
            top |= dashboard.top_keys()
        top |= {} if location is None else {"location": location_keys(location)}
        chosen, offer = weather_keys(weather, top, devices)
        top |= chosen
        document = Document("site", {key: value for key, value in top.items() if value} | {"devices": devices})
        site = _checked(document, overrides or [], output.parent, days, measured=past is not None)
        files.create(output, site_text(document.data))
    warnings = _price_warnings(buy, sell, fees, tax, past)
    if dashboard and not (preset or battery_level or dashboard.levels):
        warnings.append("The dashboard does not name the battery's level, which `run` needs. Give --battery-level.")
    _report(output, site, past, warnings, offer, as_json)


def _named(columns: dict[Named, str | None]) -> dict[Named, list[str]]:
    return {flow: names.split(" + ") for flow, names in columns.items() if names}


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"--timezone: {name!r} is not a time zone. Write it like Europe/Berlin.") from None


def _capacity(text: str) -> float:
    return quantity(text, units.ENERGY, "--battery")


def _lacks_fees(buy: str, fees: str | None) -> bool:
    source = price_sources().get((dynamic_source(buy) or {}).get("source", ""))
    return fees is None and source is not None and source.wholesale


def _includes_tax(price: str) -> bool:
    source = price_sources().get((dynamic_source(price) or {}).get("source", ""))
    return source is not None and (source.vat > 0 or not source.wholesale)


def _price_answers(
    buy: str | None, sell: str | None, fees: str | None, tax: str | None
) -> tuple[str, str | None, str | None, str | None]:
    """Whoever is asked for the price is also asked for what goes with it."""
    question = "The price of a kWh: 0.30, by the clock like 06:00=0.30,22:00=0.16, or dynamic like energy_charts:DE-LU"
    typed = answer(buy, "--buy", question, lambda text: dynamic_source(text) or fixed_price(text, "--buy"))
    if buy is None and can_ask():
        if _lacks_fees(typed, fees) and _includes_tax(typed):
            fees = ask("The fees on each kWh with their tax, such as 0.15", default="0")
        elif _lacks_fees(typed, fees):
            fees = ask("The fees on each kWh before tax, such as 0.15", default="0")
            tax = tax or ask("The tax on both, such as 19%", default="0%")
        sell = sell or ask("What a kWh that you export earns", default="0")
    return typed, sell, fees, tax


def _price_warnings(
    buy: str, sell: str | None, fees: str | None, tax: str | None, past: MeterHistory | None
) -> list[str]:
    warnings = []
    if _lacks_fees(buy, fees):
        more = "" if _includes_tax(buy) else " and --tax"
        warnings.append(f"These are wholesale prices, and a bill has more on each kWh. Add --fees{more}.")
    if tax and _includes_tax(buy):
        warnings.append("This source's prices include VAT already. Leave out --tax, and give --fees with their tax.")
    if sell and _includes_tax(sell) and _lacks_fees(sell, None):
        warnings.append("This source's prices include VAT, which export seldom earns. Give --sell another source.")
    if sell is None and past and past.flows.series["net"].extremes()[0] < 0:
        warnings.append("Export is taken to earn nothing, which flatters a battery. If it earns, give --sell.")
    return warnings


def _checked(document: Document, overrides: list[str], folder: Path, days: int | None, measured: bool) -> Site:
    """The site, with a window added to the document."""
    for assignment in overrides:
        document.override(assignment)
    try:
        site = make_site(document.data, folder)
    except InputError as error:
        raise InputError(f"{str(error).removeprefix('site: ')} Any key can be given as --set KEY=VALUE.") from None
    fitted = fitting_window(site, days) if measured else {"control": {}}
    document.data = fitted | document.data
    document.data["control"] = fitted["control"] | {"policy": "auto"} | document.data["control"]
    return make_site(document.data, folder)


def _report(
    output: Path, site: Site, past: MeterHistory | None, warnings: list[str], offer: str, as_json: bool
) -> None:
    try:
        check_commandable(site)
        caution = None
    except InputError as error:
        caution = str(error).removeprefix("site: ")
    warnings = [*past.flows.warnings, *coverage_notes(site), *warnings] if past else warnings
    if as_json:
        printed = {"file": str(output), "window": site.document.data.get("window"), "cannot_control": caution}
        found = {"found": found_json(past.flows, site.zone) if past else {}, "notes": past.flows.notes if past else []}
        print_json(printed | found | {"warnings": warnings})
        return
    path = shlex.quote(str(output))
    lines = [*(found_lines(past.flows, site.zone) if past else ()), *(f"Warning: {text}" for text in warnings)]
    lines += [""] if lines else []
    lines.append(f"Wrote {output}. Check the battery's figures in it.")
    lines += [offer] if offer else []
    if site.window:
        lines.append(f"Estimate the saving:  gridhelm backtest {path}")
    lines.append(
        f"Test the equipment:   gridhelm check {path}" + ("" if site.protocols else " --broker mqtt://HOST:1883")
    )
    print("\n".join(map(printable, [*lines, *([f"Before it can control: {caution}"] if caution else [])])))
