"""Against a stand-in on loopback. No test asks the real service."""

import asyncio
import json
import time
from contextlib import closing

import numpy as np
import pytest

from controller.cli.past_weather import with_past_weather
from controller.cycle.cycle import Cycle
from controller.cycle.snapshot import Snapshot
from controller.daemon.service import Daemon
from controller.daemon.state.database import Database
from controller.daemon.weather import WeatherWatch
from controller.daemon.web.detail import detail
from controller.daemon.web.page import page
from controller.errors import InputError
from controller.feeds.decoding import FeedError
from controller.feeds.open_meteo import fetch_forecast
from controller.policies import policy_for
from controller.realtime.clocks import WallClock
from tests.live import HOME, Tap, running
from tests.open_meteo import open_meteo, sky_w_per_m2
from tests.processes import until
from tests.sites import HOUR_MS, START_MS, battery, grid, load, recorded, room, site, sun

LOCATION = {"latitude": 0.00123, "longitude": 0.00456}
DAY_MS = 24 * HOUR_MS


@pytest.fixture
def served(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    with open_meteo() as (service, weather):
        yield service, {"weather": weather, "location": LOCATION}


def now_ms():
    return round(1000 * time.time())


async def settle(watch, at_ms):
    """Let it make the requests that are due at that time."""
    for _ in range(3):
        watch.update(at_ms)
        await asyncio.gather(*filter(None, [watch._asking]))


async def test_radiation_is_the_hour_before_its_stamp_and_temperature_the_stamps_own(served):
    service, top = served
    weather, at_ms = site(1, top=top, house=load(1), grid=grid()).weather, now_ms()
    await settle(WeatherWatch(weather, WallClock(), None), at_ms)
    edges_ms = (at_ms // DAY_MS + 1) * DAY_MS + HOUR_MS * np.array([5, 6, 7])
    # The sun rises at six. Half an hour later it is 7.5° up.
    risen = sky_w_per_m2(edges_ms[1] / 1000) / 1000
    assert risen > 0.02
    np.testing.assert_allclose(weather.irradiance.known_means(edges_ms, at_ms), [0, risen], atol=1e-4)
    np.testing.assert_allclose(weather.temperature_c.known_means(edges_ms, at_ms), [5.5, 6.5])
    assert {(query["latitude"], query["longitude"]) for query in service.queries} == {("0.0", "0.0")}


async def test_it_asks_hourly_backs_off_and_goes_on_with_what_it_has(served):
    service, top = served
    weather, at_ms = site(1, top=top, house=load(1), grid=grid()).weather, now_ms()
    watch = WeatherWatch(weather, WallClock(), None)

    async def asked_at(minutes):
        asked = []
        for minute in minutes:
            before = len(service.queries)
            await settle(watch, at_ms + 60_000 * minute)
            asked += [minute] * (len(service.queries) - before)
        return asked

    # The latest forecast, and a year of past ones in four parts.
    assert await asked_at(range(61)) == [0] * 5 + [60]
    service.status = 503
    assert await asked_at(range(61, 250)) == [120, 122, 126, 134, 150, 182, 242]
    assert not watch.faults
    service.status = 429
    assert await asked_at(range(250, 430)) == [302, 362, 422]
    assert "429: too many requests. Its last forecast is in use" in watch.faults[0].message
    assert np.isfinite(weather.irradiance.known_means(at_ms + HOUR_MS * np.arange(8, 33), at_ms + 8 * HOUR_MS)).all()
    service.status = 200
    assert await asked_at([482]) == [482]
    assert not watch.faults
    service.status, service.refusal_headers = 429, {"Retry-After": "7200"}
    assert await asked_at([542, 602, 661, 662]) == [542, 662]


@pytest.mark.parametrize(
    ("hourly", "complaint"),
    [
        (None, "no lists of numbers"),
        ({"time": ["2024-01-01T00:00"]}, "no lists of numbers"),
        ({"time": [3600, 7200], "shortwave_radiation": [1]}, "differ in length"),
        ({"time": [3600, 10_800]}, "not consecutive hours"),
        ({"time": [3600], "temperature_2m": [1]}, "has no shortwave_radiation"),
        ({"time": [], "temperature_2m": [], "shortwave_radiation": []}, "nothing of the present"),
        ({"time": [3600], "temperature_2m": [1], "shortwave_radiation": [None]}, "nothing of the present"),
    ],
)
async def test_a_wrong_answer_is_refused(served, hourly, complaint):
    service, top = served
    service.body = json.dumps({"hourly": hourly}).encode()
    with pytest.raises(FeedError, match=complaint):
        await fetch_forecast(site(1, top=top, house=load(1), grid=grid()).weather.service, now_ms())


async def test_a_restart_has_the_weather_at_once_and_asks_for_nothing(served, tmp_path, broker):
    service, top = served
    devices = {"house": {"type": "load"}, "cell": battery(None), "grid": grid()}
    for _ in range(2):
        home = site(1, top=top, control={"policy": "rule"}, **devices)
        with closing(Database(tmp_path / "state", home.name)) as database:
            daemon = Daemon(home, broker.address, database=database)
            async with Tap(broker) as tap, running(daemon.run()):
                with tap.metering(HOME):
                    await tap.command(-1.5)
                    await until(lambda home=home: home.weather.has_past)
                    assert all("Weather data by Open-Meteo.com" in draw(daemon.status()) for draw in (page, detail))
        assert len(service.queries) == 5
        assert np.isfinite(home.weather.irradiance.known_means(now_ms() + HOUR_MS * np.arange(25), now_ms())).all()


async def test_a_new_site_learns_its_roof_as_soon_as_the_past_weather_comes(served, tmp_path):
    at_ms = now_ms()
    hours = (at_ms - START_MS) // HOUR_MS + np.arange(-20 * 24, 0)
    made_kw = [sky_w_per_m2(START_MS / 1000 + 3600 * hour) / 250 for hour in hours.tolist()]
    roof = sun(recorded(tmp_path / "sun.csv", made_kw, first_hour=int(hours[0])))
    space = room(ambient=None, initial=None)
    del space["ambient"]
    home = site(1, top=served[1], roof=roof, space=space, grid=grid())
    cycle, readings = Cycle(home, policy_for(home, "ce")), {"roof": {"available_kw": 0}, "space": {"temperature_c": 20}}
    cycle.observe(Snapshot(at_ms, 1000, readings))
    cycle.adopt(cycle.refit()())
    assert (cycle.roofs, cycle.refit()) == ({}, None)

    await settle(WeatherWatch(home.weather, WallClock(), None), at_ms)
    cycle.observe(Snapshot(at_ms + 1, 1000, readings))
    cycle.adopt(cycle.refit()())
    assert cycle.roofs["roof"].days >= 19
    outlook = cycle.outlook()
    coming_kw = [sky_w_per_m2(start_ms // HOUR_MS * 3600) / 250 for start_ms in outlook.edges_ms[1:-1].tolist()]
    assert outlook.series["roof", "available_kw"][0, 1:].sum() == pytest.approx(sum(coming_kw), rel=0.2, abs=1)
    # The space has no outdoor sensor, and is planned all the same.
    assert "space" in outlook.states


def test_a_backtest_downloads_past_runs_once_and_knows_each_only_after_it_was_public(served):
    service, top = served
    home = site(72, top=top, house=load(1), grid=grid())
    light = with_past_weather(home).weather.irradiance
    with_past_weather(home)
    (query,) = service.queries
    assert (query["start_date"], query["end_date"]) == ("2024-01-01", "2024-01-06")
    noon_ms = START_MS + 2 * DAY_MS + 12 * HOUR_MS
    true = sky_w_per_m2(noon_ms / 1000) / 1000
    known = [
        light.known_means(np.array([noon_ms, noon_ms + HOUR_MS]), noon_ms - h * HOUR_MS)[0] for h in (42, 24, 18, 6)
    ]
    np.testing.assert_allclose(known, [np.nan, 0.98 * true, 0.98 * true, 0.99 * true], atol=1e-4)


def test_a_backtest_says_what_to_do_when_the_service_is_away_or_has_nothing(served, capsys):
    service, top = served
    early = {**top, "window": {"from": "2020-01-01", "to": "2020-01-02"}}
    assert not len(with_past_weather(site(1, top=early, house=load(1), grid=grid())).weather.irradiance.issues_ms)
    assert "has none of these days" in capsys.readouterr().err
    service.status = 503
    with pytest.raises(InputError, match=r"weather: no past forecasts came: the server answered 503.*--set weather="):
        with_past_weather(site(24, top=top, house=load(1), grid=grid()))


@pytest.mark.parametrize(
    ("top", "complaint"),
    [
        ({"weather": "open_meteo"}, "weather: it needs to know where. Add location"),
        ({"weather": "openmeteo", "location": LOCATION}, "open_meteo"),
        ({"weather": {"source": "open_meteo", "issued": "x"}, "location": LOCATION}, "weather.issued.*for a file"),
        ({"weather": {"irradiance": "ghi"}}, "weather.file.*missing"),
        ({"weather": {"file": "w.csv"}}, "weather.irradiance.*missing"),
    ],
)
def test_wrong_keys_are_named(top, complaint):
    with pytest.raises(InputError, match=complaint):
        site(1, top=top, house=load(1), grid=grid())
