import json

import numpy as np
import pytest

from controller.api import InputError
from controller.cycle.forecasts.known_series import known_means
from controller.feeds.files import FileFeeds
from controller.feeds.updates import Feeds
from controller.site.validation import check_replayable
from tests.sites import HOUR_MS, START_MS, grid, hourly, load, near, recorded, site

NIGHT_AND_DAY = {"daily": {"00:00": "0.1 /kWh", "01:30": "0.2 /kWh"}}
HOURS_MS = START_MS + HOUR_MS * np.arange(4)


def spot(tmp_path, prices, name="spot", **keys):
    return recorded(tmp_path / f"{name}.csv", prices, column="price", unit="/kWh", **keys)


def buying(price, hours=3):
    return site(hours, grid=grid(price)).devices["grid"].buy_per_kwh


def test_a_file_is_scaled_then_added_to_then_taxed(tmp_path):
    keys = {"scale": 2, "tax": "50 %"}
    assert buying(spot(tmp_path, [1, 2, 3], add="1 /kWh", **keys)).means(HOURS_MS) == near([4.5, 7.5, 10.5])
    assert buying(spot(tmp_path, [1, 2, 3], add=NIGHT_AND_DAY, **keys)).means(HOURS_MS) == near([3.15, 6.225, 9.3])


def test_a_table_takes_a_table_with_other_days_or_a_file(tmp_path):
    weekends = NIGHT_AND_DAY | {"except": [{"days": "sat-sun", "daily": {"00:00": "0 /kWh"}}]}
    price = buying(hourly([1, 2], "/kWh") | {"add": weekends, "tax": "100 %"})
    assert [*price.means(HOURS_MS), *price.means(HOURS_MS + 120 * HOUR_MS)] == near([2.2, 4.3, 4.4, 2, 4, 4])
    assert buying(NIGHT_AND_DAY | {"add": spot(tmp_path, [1, 2, 3]), "tax": "100 %"}).means(HOURS_MS) == near(
        [2.2, 4.3, 6.4]
    )


def test_a_feed_has_the_fee_before_and_after_its_news_and_a_restart():
    layout = {"time": "t", "value": "v"}
    feed = {"topic": "p", "shape": layout, "unit": "/kWh", "usual": "1 /kWh", "add": NIGHT_AND_DAY, "tax": "100 %"}
    made, again = (site(3, grid=grid(feed)) for _ in range(2))
    feeds, price = Feeds(made), made.devices["grid"].buy_per_kwh
    assert known_means(price, HOURS_MS, START_MS, made.zone) == near([0.9, 1.0, 1.1])
    feeds.take("p", json.dumps([{"t": int(ms) // 1000, "v": 1} for ms in HOURS_MS[:3]]).encode(), START_MS)
    Feeds(again).restore("grid.buy", feeds.stored_form("grid.buy"))
    assert [*price.means(HOURS_MS), *again.devices["grid"].buy_per_kwh.means(HOURS_MS)] == near([2.2, 2.3, 2.4] * 2)


def test_an_unpublished_price_is_estimated_but_its_fee_is_known(tmp_path):
    tuesdays = {"daily": {"00:00": "0 /kWh"}, "except": [{"days": "tue", "daily": {"00:00": "5 /kWh"}}]}
    made = site(48, grid=grid(spot(tmp_path, [1] * 24 + [9] * 24, add=tuesdays, published="13:00")))
    tomorrow_ms = HOURS_MS + 24 * HOUR_MS
    assert known_means(made.devices["grid"].buy_per_kwh, tomorrow_ms, START_MS, made.zone) == near([6, 6, 6])


def test_a_fee_that_runs_out_is_named(tmp_path):
    price = spot(tmp_path, [1, 2, 3], add=spot(tmp_path, [1, 2], "fees"))
    with pytest.raises(InputError, match=r"grid\.buy\.add: .*fees\.csv"):
        check_replayable(site(3, grid=grid(price)))
    ((_, warning),) = FileFeeds(site(3, grid=grid(price))).silent(START_MS + 2 * HOUR_MS)
    assert warning.startswith("grid.buy.add: ")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"add": {"topic": "fees"}}, r"buy\.add: .*Make a feed the price"),
        ({"add": {"daily": {"00:00": "1 kW"}}}, r"buy\.add\.daily: "),
        ({"add": NIGHT_AND_DAY | {"exept": []}}, r"buy\.add\.exept: unknown key"),
        ({"tax": "119 %"}, r"buy\.tax: .*above 100"),
    ],
)
def test_a_wrong_fee_is_refused_with_its_place(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        buying(spot(tmp_path, [1, 2, 3], **keys))


def test_a_power_is_not_taxed(tmp_path):
    with pytest.raises(InputError, match=r"power\.tax: only a price"):
        site(2, house=load(recorded(tmp_path / "load.csv", [1, 2], tax="5 %")), grid=grid())
