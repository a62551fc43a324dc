import numpy as np
import pytest
from scipy.signal import lfilter

from forecasting.forecaster import fit
from forecasting.past import Past
from forecasting.scenarios import sample

DAY = 24


def past_of(values, **limits):
    values = np.asarray(values, dtype=float)
    return Past(values, np.full(len(values), np.nan), np.arange(len(values)) / DAY, len(values), DAY, **limits)


def ahead(values, opening=np.nan, model=None, **limits):
    past = past_of(values, **limits)
    return (model or fit(past, DAY)).forecast(past, opening, (len(values) + np.arange(DAY)) / DAY)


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
    suns, loads = sample(forecasts, [-1, 1], 30, errors, [1])
    assert (suns.min(), suns.max()) == (0, 3.5)
    assert not suns[:, :6].any()
    assert np.ptp(loads[:, 0]) == 0
    assert np.corrcoef(suns[:, 12], loads[:, 12])[0, 1] < -0.9
    # Noon's sun is uniform on 0 to 4.
    assert suns[:, 12].std() == pytest.approx(4 / np.sqrt(12), rel=0.3)
    assert np.array_equal(suns, sample(forecasts, [-1, 1], 30, errors, [1])[0])
    assert not np.array_equal(suns, sample(forecasts, [-1, 1], 30, errors, [2])[0])


def test_error_paths_come_from_the_same_time_of_day():
    hours = np.arange(60 * DAY + 9)
    values = 5 + np.random.default_rng(2).standard_normal(len(hours)) * (hours % DAY == 19)
    (rows,) = sample([ahead(values, model=fit(past_of(values[:-4]), DAY))], [1], 20, "paths", [0])
    assert np.argmax(rows.std(axis=0)) == 19 - 9


@pytest.mark.parametrize(
    "values", [[], [2.0], [np.nan] * 200, [2.0] * 30, [2.0] * 100, [2.0] * 500, [2.0] * 60 + [np.nan] * 900]
)
def test_little_or_dull_history_gives_a_usable_forecast(values):
    forecast = ahead(values, opening=2.0, lowest=0)
    assert forecast.mean == pytest.approx(2, abs=0.01)
    assert np.isfinite(sample([forecast], [1], 20, "paths", [0])).all()
