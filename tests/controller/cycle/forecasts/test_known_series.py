import numpy as np

from controller.cycle.forecasts.known_series import known_means
from tests.sites import HOUR_MS, START_MS, grid, recorded, site


def test_tomorrows_prices_are_estimated_until_they_are_published(tmp_path):
    prices = recorded(tmp_path / "p.csv", [1] * 24 + [3] * 24 + [9] * 24, column="price_per_kwh", published="13:00")
    made = site(1, grid=grid(prices))
    edges_ms = START_MS + HOUR_MS * np.array([47, 48, 49])
    before, after = (
        known_means(made.devices["grid"].buy_per_kwh, edges_ms, START_MS + 37 * HOUR_MS + offset_ms, made.zone)
        for offset_ms in (-1, 0)
    )
    assert (before.tolist(), after.tolist()) == ([3, 2], [3, 9])
