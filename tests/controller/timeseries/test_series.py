from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.api import InputError
from controller.site.validation import check_replayable
from controller.timeseries.calendar import DailyWindow, parse_instant, wall_clock_ms
from tests.sites import HOUR_MS, START_MS, grid, load, recorded, site

BERLIN = ZoneInfo("Europe/Berlin")


def edges(*hours):
    return START_MS + (np.array(hours) * HOUR_MS).astype(np.int64)


def price(series, zone="UTC"):
    return site(1, top={"timezone": zone}, grid=grid(buy=series)).devices["grid"].buy_per_kwh


def test_rows_are_repeated_on_shorter_periods_and_averaged_on_longer(tmp_path):
    series = price(recorded(tmp_path / "p.csv", [100, 300], column="price_per_mwh", scale=2, add="0.05 /kWh"))
    assert series.means(edges(0, 0.5, 1, 1.5, 2)) == pytest.approx([0.25, 0.25, 0.65, 0.65])
    assert series.means(edges(0, 2)) == pytest.approx([0.45])
    assert np.isnan(series.means(edges(-1, 0, 3))).all()


def test_weekday_and_seasonal_tables():
    exceptions = [
        {"days": "sat-sun", "daily": {"00:00": "1 /kWh"}},
        {"months": "nov-feb", "daily": {"07:00": "4 /kWh", "19:00": "2 /kWh"}},
    ]
    series = price({"daily": {"00:00": "3 /kWh"}, "except": exceptions}, "Europe/Berlin")
    expected = {"2024-01-05T06:59": 2, "2024-01-05T07:00": 4, "2024-01-06T12:00": 1, "2024-03-01T12:00": 3}
    assert {time: series.at(parse_instant(time, BERLIN)) for time in expected} == expected


@pytest.mark.parametrize(("day", "night_h"), [("2026-03-29", 7), ("2026-06-01", 8), ("2026-10-25", 9)])
def test_a_window_follows_the_wall_clock_across_midnight_and_clock_changes(day, night_h):
    opens_ms, closes_ms = DailyWindow(22 * HOUR_MS, 6 * HOUR_MS, BERLIN).span_at(parse_instant(day, BERLIN))
    assert closes_ms - opens_ms == night_h * HOUR_MS
    assert (wall_clock_ms(np.array([opens_ms, closes_ms]), BERLIN) // HOUR_MS % 24).tolist() == [22, 6]


def house(tmp_path, text, hours=2):
    (tmp_path / "h.csv").write_text(text)
    made = site(hours, grid=grid(), house=load({"file": str(tmp_path / "h.csv"), "column": "load_kw"}))
    check_replayable(made)
    return made.devices["house"].power_kw


def test_unsorted_repeated_and_blank_rows_read_like_clean_ones(tmp_path):
    text = "sep=;\nMeter export, hourly\n\nTIME; Load kW\n2024-01-01T01:00Z; 2\n\n"
    text += "2024-01-01T00:00Z;1\n2024-01-01T01:00Z;2\n;\n"
    assert house(tmp_path, text).means(edges(0, 1, 2)).tolist() == [1, 2]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("00:00Z,1\n2024-01-01T01:00Z,1,5", r"h.csv:3: 3 cells under a header of 2"),
        ("00:00Z,1\n2024-01-01T01:00Z,abc", r"h.csv:3: 'abc' is not a usable number"),
        ("00:00Z,1\n1 o'clock,1", r"h.csv:3: .1 o'clock. is not a time"),
        ("00:00Z,1\n2024-01-01T00:00Z,2", r"h.csv:3: two different values for one time, here and on line 2"),
        ("00:00Z,1\n2024-01-01T01:00Z,", r"no value in 1 of the window's periods, first at 2024-01-01T01:00"),
    ],
)
def test_bad_data_names_its_row(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        house(tmp_path, "time,load_kw\n2024-01-01T" + rows)


def test_missing_rows_are_a_hole_and_not_a_long_row(tmp_path):
    rows = "".join(f"2024-01-01T{hour:02}:00Z,1\n" for hour in (0, 1, 2, 5, 6))
    with pytest.raises(InputError, match=r"no value in 2 of the window's periods, first at 2024-01-01T03:00"):
        house(tmp_path, "time,load_kw\n" + rows, hours=7)
