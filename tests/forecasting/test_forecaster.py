import numpy as np
import pytest
from scipy.signal import lfilter

from forecasting.clear_sky import clear_sky
from forecasting.forecaster import fit
from forecasting.scenarios import sample
from forecasting.series_data import Covariates, SeriesHistory

DAY = 24


def covariates_of(count, outside=None, width=None, sky=None):
    return Covariates(np.arange(count + DAY) / DAY, sky, outside, width)


def past_of(values, covariates=None, **limits):
    values, count = np.asarray(values, dtype=float), len(values)
    return SeriesHistory(
        values, np.full(count, np.nan), (covariates or covariates_of(count))[:count], count, DAY, **limits
    )


def ahead(values, opening=np.nan, model=None, covariates=None, **limits):
    past, covariates = past_of(values, covariates, **limits), covariates or covariates_of(len(values))
    return (model or fit(past, DAY)).forecast(past, opening, covariates[len(values) : len(values) + DAY])


def wave(hours):
    return 3 + np.sin(2 * np.pi * hours / DAY) + 0.5 * np.cos(4 * np.pi * hours / DAY)


def weather(days, seed=0):
    """Sun that is zero at night, under a cloudiness that holds for each day, and a load that rises with cloud."""
    cloud = np.repeat(np.random.default_rng(seed).uniform(0, 1, days), DAY)
    daylight = np.maximum(-np.cos(2 * np.pi * np.arange(days * DAY) / DAY), 0).round(9)
    return 4 * daylight * (1 - cloud), 1 + cloud * daylight


def test_a_daily_shape_is_recovered_through_gaps_and_between_refits():
    hours = np.arange(40 * DAY + 7)
    values = np.where(np.random.default_rng(0).random(len(hours)) < 0.1, np.nan, wave(hours))
    model = fit(past_of(values[:-7]), DAY)
    assert ahead(values, model=model).mean == pytest.approx(wave(len(hours) + np.arange(DAY)), abs=0.02)


def test_weekends_are_learnt_where_they_differ():
    # Day 0 is a Thursday, so day 58 is a Saturday.
    values = np.repeat([1.0 if (day + 3) % 7 >= 5 else 5.0 for day in range(58)], DAY)
    assert ahead(values).mean == pytest.approx(1, abs=0.5)
    assert ahead(values[: -5 * DAY]).mean == pytest.approx(5, abs=0.5)


def test_each_lead_gets_the_decay_of_the_process():
    noise = lfilter([1], [1, -0.8], np.random.default_rng(1).standard_normal(180 * DAY))
    model = fit(past_of(noise), DAY)
    calm, shocked = (ahead(np.append(noise, last), model=model).mean for last in (0.0, 1.0))
    assert (shocked - calm)[:8] == pytest.approx(0.8 ** np.arange(1, 9), abs=0.12)


@pytest.mark.parametrize("errors", ["paths", "gaussian"])
def test_scenarios_are_possible_seeded_and_joint(errors):
    sun, load = weather(70)
    forecasts = [ahead(sun, lowest=0, highest=3.5), ahead(load, lowest=0)]
    suns, loads = sample(forecasts, [-1, 1], 30, errors, 1)
    assert (suns.min(), suns.max()) == pytest.approx((0, 3.5))
    assert not suns[:, :6].any()
    assert np.corrcoef(suns[:, 12], loads[:, 12])[0, 1] < -0.9
    # Noon's sun is uniform on 0 to 4.
    assert suns[:, 12].std() == pytest.approx(4 / np.sqrt(12), rel=0.3)
    assert np.array_equal(suns, sample(forecasts, [-1, 1], 30, errors, 1)[0])
    assert not np.array_equal(suns, sample(forecasts, [-1, 1], 30, errors, 2)[0])


def test_error_paths_come_from_the_same_time_of_day():
    hours = np.arange(60 * DAY + 9)
    values = 5 + np.random.default_rng(2).standard_normal(len(hours)) * (hours % DAY == 19)
    (rows,) = sample([ahead(values, model=fit(past_of(values[:-4]), DAY))], [1], 20, "paths", 0)
    assert np.argmax(rows.std(axis=0)) == 19 - 9


@pytest.mark.parametrize(
    "values", [[], [2.0], [np.nan] * 200, [2.0] * 30, [2.0] * 100, [2.0] * 500, [2.0] * 60 + [np.nan] * 900]
)
def test_little_or_dull_history_gives_a_usable_forecast(values):
    forecast = ahead(values, opening=2.0, lowest=0)
    assert forecast.mean == pytest.approx(2, abs=0.01)
    assert np.isfinite(sample([forecast], [1], 20, "paths", 0)).all()


@pytest.mark.parametrize("values", [[], [np.nan] * 200, [0.0] * 500])
@pytest.mark.parametrize("limits", [{}, {"lowest": 0}, {"lowest": 0, "highest": 4, "weather_driven": True}])
def test_no_data_and_no_reading_is_still_not_nan(values, limits):
    forecast = ahead(values, **limits)
    assert np.isfinite([forecast.mean, *sample([forecast], [1], 20, "gaussian", 0)[0]]).all()


def test_a_wild_reading_hardly_moves_the_forecast():
    values = wave(np.arange(40 * DAY)) + 0.1 * np.random.default_rng(0).standard_normal(40 * DAY)
    values[-3 * DAY - 5] = 3000
    assert ahead(values, lowest=0).mean == pytest.approx(wave(np.arange(DAY)), abs=0.35)


def test_a_changed_household_is_learnt_within_two_weeks():
    hours = np.arange(104 * DAY)
    # A heat pump arrives that runs in the early morning.
    added = 2.0 * (hours % DAY < 6)
    values = wave(hours) + added * (hours >= 90 * DAY) + 0.2 * np.random.default_rng(0).standard_normal(len(hours))
    assert (ahead(values, lowest=0).mean - wave(np.arange(DAY)))[:6].mean() == pytest.approx(2, abs=0.3)


def test_the_year_is_a_term_only_once_the_history_holds_one():
    hours = np.arange((2 * 365 + 90) * DAY)
    values = 10 + 8 * np.cos(2 * np.pi * hours / DAY / 365.25) + np.random.default_rng(0).standard_normal(len(hours))
    assert fit(past_of(values), DAY).inner.baseline.terms.yearly
    assert not fit(past_of(values[: 200 * DAY]), DAY).inner.baseline.terms.yearly


@pytest.mark.parametrize("days", [0, 2, 6, 40])
def test_with_a_location_the_sun_is_never_up_at_night(days):
    sky = clear_sky(52.5, 0.0, 19_800 + np.arange((days + 1) * DAY) / DAY, 1 / DAY)
    sun = 4 * sky[: days * DAY] * np.repeat(np.random.default_rng(0).uniform(0.2, 1, days), DAY)
    forecast = ahead(sun, covariates=covariates_of(len(sun), sky=sky), lowest=0, highest=4, weather_driven=True)
    assert not forecast.paths[:, [0, 1, 2, 3, 20, 21, 22, 23]].any()
    assert forecast.mean[12] == pytest.approx(0.6 * 4 * sky[-12], rel=0.4)


def test_an_outside_forecasts_bias_is_learnt_and_its_loss_only_widens_the_band():
    sun, _ = weather(61)
    said = 1.5 * sun * np.repeat(np.random.default_rng(1).normal(1, 0.03, 61), DAY)
    limits = {"lowest": 0, "weather_driven": True}
    informed = ahead(sun[:-DAY], covariates=covariates_of(60 * DAY, said), **limits)
    assert informed.mean == pytest.approx(sun[-DAY:], abs=0.12)
    said[-DAY:] = np.nan
    alone = ahead(sun[:-DAY], covariates=covariates_of(60 * DAY, said), **limits)
    assert alone.mean[12] == pytest.approx(2, abs=0.6)
    assert alone.paths[:, 12].std() > 4 * informed.paths[:, 12].std()


def test_an_outside_forecasts_band_sets_the_spread_where_it_has_meant_something():
    random = np.random.default_rng(0)
    said, width = np.full(81 * DAY, 10.0), np.repeat(random.choice([0.5, 3.0], 81), DAY)
    values = (said + width / 2.56 * random.standard_normal(len(said)))[:-DAY]
    spreads = []
    for tomorrow in (0.5, 3.0):
        width[-DAY:] = tomorrow
        spreads.append(ahead(values, covariates=covariates_of(len(values), said, width)).paths.std(axis=0).mean())
    assert spreads[1] > 2 * spreads[0]


def test_scenarios_do_not_jump_when_nothing_new_is_known():
    sun, _ = weather(70)
    limits = {"lowest": 0, "weather_driven": True}
    model = fit(past_of(sun, **limits), DAY)
    first, second = (
        sample([ahead(np.append(sun, [0.0] * hours), model=model, **limits)], [-1], 20, "paths", 0)[0]
        for hours in (1, 2)
    )
    assert np.abs(first[:, 1:] - second[:, :-1]).max() < 0.1 * np.ptp(first[:, 11])


def test_a_new_array_of_unknown_size_follows_its_outside_forecast():
    said = weather(1)[0]
    forecast = ahead([], covariates=covariates_of(0, said), lowest=0, weather_driven=True)
    assert forecast.mean == pytest.approx(said)
