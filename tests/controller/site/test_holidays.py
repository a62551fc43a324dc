"""A holiday counts as a Sunday."""

import pytest

from controller.api import InputError
from controller.timeseries.calendar import parse_instant
from tests.sites import START_MS, grid, near, site, window

SUNDAYS_CHEAP = {"daily": {"00:00": "0.3 /kWh"}, "except": [{"days": "sun", "daily": {"00:00": "0.1 /kWh"}}]}


def prices(holidays, *days, buy=SUNDAYS_CHEAP):
    made = site(1, top={"holidays": holidays, "timezone": "America/Los_Angeles"}, grid=grid(buy))
    return [made.devices["grid"].buy_per_kwh.at(parse_instant(f"{day}T23:00", made.zone)) for day in days]


def test_a_region_has_its_countrys_holidays_and_its_own_and_dates_may_be_added():
    # Independence Day, Cesar Chavez Day, and two ordinary days.
    days = "2024-07-04", "2025-03-31", "2024-07-05", "2024-07-08"
    assert prices("us", *days) == [0.1, 0.3, 0.3, 0.3]
    assert prices(["US-CA", "2024-07-05"], *days) == [0.1, 0.1, 0.1, 0.3]


def test_a_table_with_a_fee_and_tax_keeps_its_holidays():
    buy = SUNDAYS_CHEAP | {"add": SUNDAYS_CHEAP, "tax": "50 %"}
    assert prices("2024-07-04", "2024-07-04", "2024-07-05", buy=buy) == near([0.3, 0.9])


def test_a_car_keeps_its_sunday_target_on_a_holiday():
    car = {"type": "ev", "capacity": "50 kWh", "initial": "20 %", "target": "80 %", "max_charge": "11 kW"}
    car |= {"window": window("18:00", "07:00"), "except": [{"days": "sun", "target": "40 %"}]}
    spec = site(1, top={"holidays": "2024-01-01"}, car=car, grid=grid()).devices["car"]
    assert [stay.target_kwh for stay in spec.usual_stays(START_MS, START_MS + 86_400_000)] == [20, 40]


@pytest.mark.parametrize(
    ("holidays", "message"),
    [
        ("Germany", r"holidays: 'GERMANY' is not the ISO 3166 code.*like DE"),
        ("US-CAL", r"holidays: 'US-CAL' is not a region.*Use US alone, or US- and one of .*CA"),
        (["2024-12-25", "26.12.2024"], r"holidays\.1: '26.12.2024' is neither.*2030-12-25"),
        ({"country": "DE"}, r"holidays: .*neither a region nor a date"),
    ],
)
def test_an_unknown_region_or_date_is_refused_with_its_place(holidays, message):
    with pytest.raises(InputError, match=message):
        prices(holidays)
