"""From an export, a tariff or Home Assistant to the sentence that ends a backtest."""

import asyncio
import io
import json
import sys
from datetime import timedelta

import pytest
import typer
from typer.testing import CliRunner

from controller.api import InputError, load_site
from controller.cli.help import EXAMPLES, Command, example
from controller.cli.init import init
from controller.feeds.poller import Poller
from plant_sim.backtest.loop import backtest as run_backtest
from plant_sim.backtest.saving import DailyCosts, Saving
from plant_sim.backtest.verdict import Verdict
from plant_sim.cli.commands import backtest
from tests.energy_dashboard import TOKEN, dashboard
from tests.price_sources import evening_peak, price_server
from tests.promises import survey
from tests.sites import HOUR_MS, START, START_MS
from tests.web_servers import answering, serving

ANSWERS = {"timezone": "UTC", "battery": "10kWh", "buy": "0.30"}


@pytest.fixture
def export(tmp_path):
    def export(hours=range(96), header="Import (kW)", value=lambda hour: 1):
        rows = (f"{START + timedelta(hours=hour):%F %R},{value(hour)}" for hour in hours)
        (tmp_path / "meter.csv").write_text("\n".join([f"time,{header}", *rows]))
        return tmp_path / "meter.csv"

    return export


@pytest.fixture
def site_file(tmp_path):
    return tmp_path / "site.yaml"


def ending(capsys, site_file):
    capsys.readouterr()
    backtest(site_file, "rule,ce", as_json=True)
    return json.loads(capsys.readouterr().out)


def test_a_flat_tariff_without_sun_has_nothing_to_gain_over_the_whole_file(export, site_file, capsys):
    init(export([*range(40), *range(45, 96)]), site_file, **ANSWERS)
    assert "1 gap, 5 h in all" in capsys.readouterr().out
    backtest(site_file, "rule,ce")
    *_, gaps, season, sentence = capsys.readouterr().out.splitlines()
    assert "1 gap, 5 h in all" in gaps
    assert "4-day window covers one season only" in season
    assert sentence.startswith("There is nothing to gain: with gridhelm you would save nothing against the battery")


def test_a_gap_too_long_to_fill_shrinks_the_window_aloud(export, site_file, capsys):
    init(export([*range(24), *range(480, 552)]), site_file, **ANSWERS, as_json=True)
    said = json.loads(capsys.readouterr().out)
    assert said["window"] == {"from": "2024-01-21", "to": "2024-01-24"}
    assert said["warnings"] == ["The window replays 3 of the 23 days that the data spans."]


def test_energy_that_was_in_store_anyway_is_no_saving(export, site_file):
    init(export(range(4)), site_file, **ANSWERS)
    site = load_site(site_file, ["devices.battery.initial=100 %"])
    # One run lives on what is stored, and the other buys the same 4 kWh and keeps its store.
    runs = {"rule": load_site(site_file), "spender": site}
    diaries = {name: DailyCosts(own) for name, own in runs.items()}
    results = {name: run_backtest(own, "rule", diaries[name].note) for name, own in runs.items()}
    saving = Saving.between(site, [diaries["rule"]], [diaries["spender"]])
    assert (saving.billed, saving.from_store, saving.per_year) == pytest.approx((1.2, 1.2, 0), abs=1e-3)
    verdict = Verdict(site, "spender", results, results["rule"], saving, saving)
    assert not verdict.gains
    assert "energy left in store" in list(verdict.warnings())[-1]


def test_a_dynamic_tariff_gives_the_saving_that_its_spread_allows(export, site_file, capsys):
    with price_server() as url:
        init(export(), site_file, **ANSWERS | {"buy": "energy_charts:DE-LU"}, fees="0.1", tax="20%", price_server=url)
    saving = ending(capsys, site_file)["saving"]["against"]
    # Each evening's 4 kWh cost 0.48 each, or 0.144 at night and the losses both ways.
    by_hand = 365.25 * 4 * (0.48 - 0.144 / 0.95**2)
    assert [saving[other]["per_year"] for other in ("rule", "no_battery")] == pytest.approx([by_hand] * 2, rel=0.05)
    assert saving["rule"]["range"][0] < by_hand < saving["rule"]["range"][1]


@pytest.mark.parametrize("buy", ["energy_charts:NL", "awattar:at", "elering:FI", "octopus:E-1R-AGILE-24-10-01-C"])
def test_each_source_gives_past_prices_and_then_tomorrows(export, site_file, buy):
    with price_server() as url:
        init(export(range(24 * 40)), site_file, **ANSWERS | {"buy": buy}, price_server=url)
        feed = load_site(site_file).devices["grid"].buy_per_kwh
        later_ms = START_MS + 100 * 24 * HOUR_MS
        news = asyncio.run(Poller(feed.origin).fetch(later_ms))
    assert [feed.at(START_MS + hour * HOUR_MS) for hour in (0, 17, 24 * 39 + 17)] == pytest.approx([0.02, 0.3, 0.3])
    assert news.at(later_ms + (24 + 17) * HOUR_MS) == pytest.approx(0.3)


def test_a_day_without_prices_is_filled_and_none_at_all_leaves_no_file(export, site_file, tmp_path, capsys):
    answers = ANSWERS | {"buy": "energy_charts:NL"}
    with price_server(lambda time_s: None) as url, pytest.raises(InputError, match="none for that zone and time"):
        init(export(), site_file, **answers, price_server=url)
    with price_server() as url, pytest.raises(InputError, match="capacity"):
        init(export(), site_file, **answers, price_server=url, overrides=["devices.battery.capacity=much"])
    assert [path.name for path in tmp_path.iterdir()] == ["meter.csv"]
    with price_server(lambda at_s: None if at_s // 86_400 == START_MS // 86_400_000 + 2 else evening_peak(at_s)) as url:
        init(export(), site_file, **answers, price_server=url)
    assert "grid's prices has 1 gap, 24 h in all" in capsys.readouterr().out


def test_panels_that_nothing_commands_save_no_more_at_a_negative_price_than_their_meter_shows(export, tmp_path, capsys):
    costs = []
    for name, header, row in (("both", "Load (kW),Solar (kW)", "1,3"), ("meter", "Import (kW),Export (kW)", "0,2")):
        path = export(range(48), header, lambda hour, row=row: row if 10 <= hour % 24 < 15 else "1,0")
        init(path, tmp_path / name, **ANSWERS | {"buy": "00:00=0.3,12:00=-0.5,14:00=0.3"})
        capsys.readouterr()
        backtest(tmp_path / name, "prescient", as_json=True)
        costs.append(json.loads(capsys.readouterr().out)["policies"]["prescient"]["cost_per_day"])
    assert costs[0] == pytest.approx(costs[1], abs=1e-3)


def test_a_long_export_in_quarter_hours_is_backtested_at_a_longer_period(export, site_file):
    init(export([quarter / 4 for quarter in range(96 * 100)]), site_file, **ANSWERS, location="52.5,13.4")
    site = load_site(site_file)
    assert (site.control.period_ms, site.window.period_ms, site.location.latitude) == (HOUR_MS / 4, HOUR_MS / 2, 52.5)


@pytest.mark.parametrize(("header", "value", "size"), [("Load (W)", 3, "3 W"), ("Load (kW)", 3000, "3,000 kW")])
def test_a_home_of_the_wrong_size_names_the_unit(export, site_file, header, value, size):
    with pytest.raises(InputError, match=f"uses {size} on average.* Add --unit"):
        init(export(header=header, value=lambda hour: value), site_file, **ANSWERS)


def test_a_terminal_is_asked_for_what_is_missing_and_again_after_a_slip(export, site_file, monkeypatch):
    path = export(header="a,b", value=lambda hour: "500,7")
    monkeypatch.setattr(sys, "stdin", io.StringIO("Berlin\nEurope/Berlin\n8 kWh\n0.3\n0.1\n\n\n1\n\nW\n"))
    monkeypatch.setattr(sys.stdin, "isatty", lambda: True)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    init(path, site_file)
    site = load_site(site_file)
    assert (site.zone.key, site.devices["battery"].capacity_kwh) == ("Europe/Berlin", 8)
    assert site.devices["house"].power_kw.extremes() == (0.5, 0.5)


def test_each_command_has_an_example_that_parses_and_no_type_after_a_switch():
    app = typer.Typer()
    for each in survey._app().registered_commands:
        app.command(each.name, cls=Command, epilog=example(each.name))(each.callback)
    for name, command in typer.main.get_command(app).commands.items():
        shown = CliRunner().invoke(app, [name, "--help"]).stdout
        assert f"Example: gridhelm {name}" in shown
        assert "<bool>" not in shown
        command.make_context(name, EXAMPLES[name].partition(">")[0].split()[1:])


async def test_home_assistants_dashboard_becomes_a_site(site_file, monkeypatch):
    async with serving(answering(dashboard(hours=48))) as port:
        answers = {"home_assistant": f"127.0.0.1:{port}", "battery": "10kWh", "buy": "0.3"}
        monkeypatch.setenv("HASS_TOKEN", "wrong")
        with pytest.raises(InputError, match="rejected the token"):
            await asyncio.to_thread(init, None, site_file, **answers)
        monkeypatch.setenv("HASS_TOKEN", TOKEN)
        await asyncio.to_thread(init, None, site_file, **answers)
    site = load_site(site_file)
    assert (site.zone.key, site.currency, site.location.latitude) == ("Europe/Oslo", "NOK", 59.91)
    assert site.devices["house"].power_kw.at(site.window.from_ms) == 0.25 + 0.5 - 0.125 + 1 - 0.5 + 0.25
    assert set(site.bindings("home_assistant")) == {"grid", "solar", "battery"}
    assert TOKEN not in site_file.read_text()
