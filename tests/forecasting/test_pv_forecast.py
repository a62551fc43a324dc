"""Roofs are made here with pvlib's own models, which the learner shares none of but the sun's path."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from pvlib import irradiance, solarposition

from forecasting.clear_sky import clear_sky, sun_direction
from forecasting.forecaster import fit
from forecasting.pv_forecast import PvForecaster
from forecasting.roof import Sky
from forecasting.series_data import Covariates, SeriesHistory

DAY, DAYS, PLACE = 24, 120, (48.0, 0.0)
# From 1 March 2024.
STARTS = 19_783 + np.arange((DAYS + 1) * DAY) / DAY
END = DAYS * DAY


@cache
def covariates():
    """A third of the days are clear, a third are overcast and the rest lie between."""
    direction, clear = sun_direction(*PLACE, STARTS, 1 / DAY), clear_sky(*PLACE, STARTS, 1 / DAY)
    clearness = np.repeat(np.random.default_rng(0).choice([0.2, 0.6, 1.0], DAYS + 1), DAY)
    air_c = np.full(len(STARTS), 10.0)
    return Covariates(STARTS, clear, None, None, clear * clearness, air_c, direction)


@cache
def sun():
    return solarposition.ephemeris(pd.to_datetime(STARTS + 0.5 / DAY, unit="D", utc=True), *PLACE)


def made_kw(tilt, bearing, size_kw, ghi=None, shaded=False):
    ghi = 1000 * (covariates().irradiance if ghi is None else ghi)
    zenith, azimuth = sun()["apparent_zenith"].to_numpy(), sun()["azimuth"].to_numpy()
    split = irradiance.erbs(ghi, zenith, sun().index.day_of_year.to_numpy())
    parts = irradiance.get_total_irradiance(
        tilt, bearing, zenith, azimuth, split["dni"], ghi, split["dhi"], 1367, albedo=0.2, model="haydavies"
    )
    return size_kw / 1000 * np.nan_to_num(np.where(shaded, parts["poa_diffuse"] / 2, parts["poa_global"]))


def past_of(kw, known=None):
    return SeriesHistory(kw[:END], kw[:END], (known or covariates())[:END], END, DAY, 0.0, 10.0, weather_driven=True)


def learnt(kw, known=None):
    return PvForecaster.fit(past_of(kw, known), DAY)


@pytest.mark.parametrize(("tilt", "bearing"), [(30, 180), (40, 120), (20, 255)])
def test_it_finds_a_roofs_orientation_and_size(tilt, bearing):
    roof = learnt(made_kw(tilt, bearing, 5)).blend.roof
    (plane,) = roof.planes
    assert plane.bearing_deg == pytest.approx(bearing, abs=15)
    assert plane.tilt_deg == pytest.approx(tilt, abs=10)
    assert plane.size_kw == pytest.approx(5, rel=0.1)
    assert roof.clip_kw == np.inf
    assert learnt(made_kw(tilt, bearing, 5)).findings.shade_deg is None


def test_it_finds_both_sides_of_a_ridge():
    planes = learnt(made_kw(40, 90, 4) + made_kw(40, 270, 2)).blend.roof.planes
    east, west = sorted(planes, key=lambda plane: plane.bearing_deg)
    assert (east.bearing_deg, west.bearing_deg) == pytest.approx((90, 270), abs=15)
    assert (east.size_kw, west.size_kw) == pytest.approx((4, 2), abs=0.6)


def test_an_inverter_that_clips_hides_none_of_the_panels():
    roof = learnt(np.minimum(made_kw(30, 180, 6), 4.0)).blend.roof
    assert roof.clip_kw == pytest.approx(4.0)
    assert roof.planes[0].size_kw == pytest.approx(6, rel=0.1)


def test_it_finds_the_shade_of_a_chimney():
    behind = sun()["azimuth"].between(195, 225).to_numpy()
    kw = made_kw(30, 180, 5, shaded=behind)
    roof, known = learnt(kw).blend.roof, covariates()
    assert 195 <= learnt(kw).findings.shade_deg[0] <= 225
    clear = behind & (known.irradiance == known.clear_sky)
    said_kw = roof.output_kw(Sky(known.sun, known.irradiance, known.temperature_c))
    assert said_kw[clear].mean() < (kw[clear].mean() + made_kw(30, 180, 5)[clear].mean()) / 2


def test_snow_and_curtailed_hours_do_not_shrink_the_roof():
    kw, days = made_kw(30, 180, 5), np.arange(len(STARTS)) // DAY
    snowy = (days >= 95) & (days < 115)
    cold = replace(covariates(), temperature_c=np.where(snowy, -3.0, 10.0))
    # A curtailed period reaches the history as missing.
    model = learnt(np.where(snowy, 0.02 * kw, np.where((kw > 3) & (days % 2 == 0), np.nan, kw)), cold)
    assert model.findings.snowy_days == 20
    assert model.blend.roof.planes[0].size_kw == pytest.approx(5, rel=0.1)
    # The same days, when it is warm, are the roof's own doing.
    assert learnt(np.where(snowy, 0.02 * kw, kw)).findings.snowy_days == 0


def forecast_under(model, past, clearness, hours=DAY):
    ahead = covariates()[END:]
    return model.forecast(
        past, 0.0, replace(ahead, irradiance=np.where(np.arange(DAY) < hours, clearness, np.nan) * ahead.clear_sky)
    )


def test_a_sure_day_gets_a_narrow_fan_and_an_unsure_one_a_wide_fan():
    known = covariates()
    is_broken = np.isclose(known.irradiance, 0.6 * known.clear_sky)
    luck = np.repeat(np.random.default_rng(1).uniform(0.5, 1.5, DAYS + 1), DAY)
    past = past_of(made_kw(30, 180, 5, known.irradiance * np.where(is_broken, luck, 1.0)))
    model = fit(past, DAY)
    clear_kwh, broken_kwh = (forecast_under(model, past, share).paths.sum(axis=1) for share in (1.0, 0.6))
    assert clear_kwh.mean() == pytest.approx(made_kw(30, 180, 5, known.clear_sky)[END:].sum(), rel=0.06)
    assert broken_kwh.std() > 2.5 * clear_kwh.std()


def test_where_the_weather_runs_out_the_history_takes_over():
    past = past_of(made_kw(30, 180, 5))
    model, alone = fit(past, DAY), fit(replace(past, covariates=replace(past.covariates, irradiance=None)), DAY)
    mean_kw, usual_kw = forecast_under(model, past, 0.2, hours=12).mean, forecast_under(alone, past, 0.2).mean
    assert mean_kw[11] < 0.5 * usual_kw[11]
    np.testing.assert_allclose(mean_kw[12:], usual_kw[12:])


def test_on_its_first_day_a_roof_follows_the_forecast_at_its_rating():
    past = past_of(np.full(END, np.nan))
    mean_kw = forecast_under(fit(past, DAY), past, 0.5).mean
    assert mean_kw[12] == pytest.approx(0.85 * 10 * 0.5 * covariates().clear_sky[END + 12], rel=0.01)


def test_a_heated_home_is_forecast_to_use_more_on_a_cold_day():
    random = np.random.default_rng(2)
    air_c = np.repeat(random.uniform(-5, 15, DAYS + 1), DAY)
    kw = 0.5 + 0.1 * (15.5 - air_c) + random.normal(0, 0.05, len(air_c))
    known = Covariates(STARTS, temperature_c=air_c)
    past = SeriesHistory(kw[:END], kw[:END], known[:END], END, DAY, 0.0)
    model = fit(past, DAY)
    for tomorrow_c, expected_kw in ((-4.5, 2.5), (10.5, 1.0)):
        ahead = replace(known[END:], temperature_c=np.full(DAY, tomorrow_c))
        assert model.forecast(past, np.nan, ahead).mean[6:].mean() == pytest.approx(expected_kw, rel=0.15)
    assert np.isfinite(model.forecast(past, np.nan, replace(ahead, temperature_c=np.full(DAY, np.nan))).paths).all()
