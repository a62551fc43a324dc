"""Values from Moehle and others, Moura, and Haessig and others."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from forecasting.ar_model import ArModel, fit_by_likelihood, fit_to_autocorrelation
from forecasting.autoregression import fit_leads
from forecasting.harmonics import Harmonics
from forecasting.markov import Chain
from forecasting.scoring import crps
from tests.sites import near, shared

MARKET = [[0.9, 0.075, 0.025], [0.15, 0.8, 0.05], [0.25, 0.25, 0.5]]


def column(name):
    return np.loadtxt(shared(f"data/{name}.csv"), delimiter=",", skiprows=1, usecols=1)


def rms(values):
    return np.sqrt(np.mean(values**2))


def test_the_wind_baseline_and_autoregression():
    wind_mw = column("wind_texas")
    days, trained = np.arange(len(wind_mw)) / 96, 730 * 96
    shape = Harmonics(daily=4, yearly=4)
    residuals = wind_mw - shape.at(days, shape.fit(days[:trained], wind_mw[:trained]))
    assert [rms(residuals[:trained]), rms(residuals[trained:])] == near([5.5134, 5.6567], 5e-4)

    errors = []
    for lead in (1, 4, 16, 48, 95):
        learnt, tested = (
            sliding_window_view(part, 96 + 95) for part in (residuals[:trained], residuals[trained - 96 :])
        )
        weights = fit_leads(learnt[:, :96], learnt[:, 95 + lead], np.ones(len(learnt)), np.zeros((1, 96)))[:, 0]
        errors.append(rms(tested[:, 95 + lead] - tested[:, :96] @ weights))
    assert errors == near([1.338, 2.594, 4.375, 5.429, 5.590], 5e-4)


def test_the_markov_chain():
    chain = Chain.of(MARKET)
    assert chain.after([0, 1, 0], 3) == near([0.3575, 0.56825, 0.07425], 1e-9)
    assert chain.stationary() == near([0.625, 0.3125, 0.0625], 1e-9)


def test_counting_recovers_a_chain_by_time_of_day():
    chain = Chain.of([MARKET, np.transpose(MARKET) / np.sum(MARKET, axis=0)[:, None]])
    states = chain.walk(np.arange(60_000) % 2, np.random.default_rng(0))
    assert np.bincount(states[1::2]) / 30_000 == near(chain.stationary(1), 0.02)
    states[::97] = -1
    assert Chain.count(states, 3, per_day=2).transitions == near(chain.transitions, 0.03)


def test_a_chain_whose_rows_do_not_sum_to_one_is_refused():
    with pytest.raises(ValueError, match=r"row 1 .* their sum one"):
        Chain.of([[1, 0], [0.5, 0.4]])


def test_both_wave_fits():
    speed = column("wave_1")
    likely, matched = fit_by_likelihood(speed, 2), fit_to_autocorrelation(speed, 2, 150)
    assert [*likely.coefficients, *matched.coefficients] == near([1.9883, -0.9975, 1.9799, -0.9879], 5e-4)
    assert [likely.noise_std, matched.noise_std] == near([0.00172, 0.00347], 2e-5)


def test_the_whiteness_test_tells_a_model_of_too_low_an_order():
    values = ArModel(np.array([1.2, -0.5]), 1.0).simulate(3000, np.random.default_rng(0))
    assert fit_by_likelihood(values, 1).whiteness(values) < 1e-6 < 0.05 < fit_by_likelihood(values, 2).whiteness(values)


def test_crps_is_the_mean_miss_less_half_the_mean_spread():
    # Misses of 1, 1 and 3; the nine distances between members sum to 16.
    assert crps(np.array([[0.0], [2.0], [4.0], [np.nan]]), np.array([1.0])) == near([5 / 3 - 16 / 18], 1e-9)
