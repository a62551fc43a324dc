import json
import subprocess
import sys
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest

from controller import limits
from controller.api import InputError
from controller.cli.read import read, read_file_series
from controller.site import file_series
from controller.site.validation import check_replayable
from tests.processes import gridhelm
from tests.sites import HOUR_MS, START_MS, grid, load, recorded, shared, site, sun

EXPORTS = [
    ("homeassistant_power", {"unit": "W"}, {"energy_kwh": 0.474597, "mean": 0.40363}),
    (
        "smard_prices_autumn_dst",
        {"column": "Deutschland/Luxemburg", "timezone": "Europe/Berlin"},
        {"hours": 289, "mean": 0.1018781},
    ),
    ("entsoe_spring_dst", {"column": "Day-ahead Price"}, {"hours": 71, "mean": 0.0797076, "missing_hours": 0}),
    ("sma_inverter_5min", {"column": "Metering.TotWhOut", "timezone": "Europe/Amsterdam"}, {"energy_kwh": 55.041}),
    ("shelly_3em_phase_a", {"column": "Active energy Wh (A)"}, {"energy_kwh": 8.1578}),
    ("grafana_pv_counter", {"timezone": "Europe/Amsterdam"}, {"energy_kwh": 378}),
]


@pytest.mark.parametrize(("name", "flags", "figures"), EXPORTS)
def test_each_export_gives_its_figure(capsys, name, flags, figures):
    read(shared(f"data/exports/{name}.csv"), **flags, as_json=True)
    shown = json.loads(capsys.readouterr().out)
    assert {key: shown[key] for key in figures} == pytest.approx(figures, rel=2e-6)


def test_the_command_averages_one_entity_of_an_export_with_gaps():
    path = shared("data/exports/homeassistant_gaps.csv")
    shown = json.loads(
        gridhelm("read", path, "--column=sensor.house_power", "--unit=W", "--period=15min", "--json").stdout
    )
    assert (shown["unit"], shown["times"][0]) == ("kW", "2026-02-03T08:00:00+00:00")
    assert shown["values"] == pytest.approx([0.4, 2.2, None, 0.7])


def test_an_inverter_that_stamps_the_end_agrees_with_its_own_counter():
    path, zone = shared("data/exports/sma_inverter_5min.csv"), "Europe/Amsterdam"
    counter = read_file_series(path, "Metering.TotWhOut", timezone=zone).series

    def error_kw(**flags):
        power = read_file_series(path, "GridMs.TotW (Avg)", timezone=zone, **flags).series
        return np.nanmean(np.abs(power.means(counter.knots_ms) - counter.values))

    assert error_kw() < error_kw(stamps="start") / 2


@pytest.fixture
def column(tmp_path):
    def column(text, name=None, encoding="utf-8", **flags):
        (tmp_path / "f.csv").write_bytes(text.encode(encoding))
        return read_file_series(tmp_path / "f.csv", name, **flags).series

    return column


def hours(series):
    return ((series.knots_ms - START_MS) / HOUR_MS).tolist()


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("2024-01-13T13:00:00.000Z", "2024-01-13T15:00+0100"),
        ("2024/1/13 13:00", "2024/1/13 14:00"),
        ("13.01.2024 13:00", "13.1.24 14:00:00"),
        ("1/13/2024 1:00 PM", "01/13/2024 2:00:00 pm"),
        ("13/01/2024 13:00 - 14:00", "13/01/2024 14:00 - 15:00"),
        ("13-Jan-2024 13:00", "Sat, 13 Jan 2024 15:00:00 CET"),
        ("January 13, 2024 at 1 PM", "13. Januar 2024 14:00 Uhr"),
        ("202401131300", "20240113T140000"),
        ("1705150800", "1705154400000"),
        ("45304.541666667", "45304.583333333"),
    ],
)
def test_dates_are_read_however_they_are_spelt(column, first, second):
    assert hours(column(f"time;kW\n{first};1\n{second};2\n", timezone="UTC")) == [301, 302, 303]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_a_spreadsheet_with_a_title_a_row_of_units_and_a_footer(column, encoding):
    text = (
        'Zähler "Küche", 5" Rohr\r\nVon;01.01.2024;;\r\nKunde;12345;;\r\n\r\n'
        'Datum;Uhrzeit;"Wärme\r\nPumpe";Notiz\r\n;;W;\r\n'
        '01.01.2024;02:00;"1.234,5";"a;b"\r\n;;;\r\n01.01.2024;01:00; -7 ;5" Rohr\r\n'
        "01.01.2024;03:00;-\r\nSumme;;1.227,5\r\n"
    )
    series = column(text, "wärme pumpe", encoding, timezone="Europe/Berlin")
    assert hours(series) == [0, 1, 2, 3]
    assert series.values == pytest.approx([-0.007, 1.2345, np.nan], nan_ok=True)


def test_cells_that_carry_their_own_units(column):
    assert column("time,p\n2024-01-01T00:00Z,950 W\n2024-01-01T01:00Z,1.2 kW").values == pytest.approx([0.95, 1.2])


@pytest.mark.parametrize(
    ("text", "asked", "answer", "first_hour", "first_kw"),
    [
        ("time,kW\n01/02/2024 00:00Z,1\n01/02/2024 01:00Z,2", "--dates", {"dates": "month-first"}, 24, 1),
        ("time,kW\n24-01-02 00:00Z,1\n24-01-02 01:00Z,2", "--dates", {"dates": "year-first"}, 24, 1),
        ("time,kW\n2024-01-01 01:00,1\n2024-01-01 02:00,2", "--timezone", {"timezone": "UTC+1"}, 0, 1),
        ("time,p\n2024-01-01T00:00Z,1\n2024-01-01T01:00Z,2", "--unit", {"unit": "MW"}, 0, 1000),
        ("time,p (mW)\n2024-01-01T00:00Z,1\n2024-01-01T01:00Z,2", "--unit", {"unit": "W"}, 0, 0.001),
        ("time;W\n2024-01-01T00:00Z;1.250\n2024-01-01T01:00Z;980", "--decimal", {"decimal": "comma"}, 0, 1.25),
        ('time,W\n2024-01-01T00:00Z,"1,250"\n2024-01-01T01:00Z,980', "--decimal", {"decimal": "point"}, 0, 1.25),
        ("time,kWh\n2024-01-01T00:00Z,3\n2024-01-01T00:30Z,4", "--energy", {"energy": "interval"}, 0, 6),
    ],
)
def test_what_is_open_is_asked_and_one_setting_decides(column, text, asked, answer, first_hour, first_kw):
    with pytest.raises(InputError, match=f"f.csv: .* Add {asked} "):
        column(text)
    series = column(text, **answer)
    assert (hours(series)[0], series.values[0]) == pytest.approx((first_hour, first_kw))


def test_the_site_file_is_asked_for_a_key_and_not_a_flag(tmp_path):
    with pytest.raises(InputError, match=r"devices.house.power: .*'p' does not name its unit. Add `unit: W` or"):
        site(1, grid=grid(), house=load(recorded(tmp_path / "p.csv", [1, 2], column="p")))


AUTUMN = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4, 5], [5, 4, 3, 2, 1, 0], [0, 1, 3, 2, 4, 5], [0, 1, 1, 2, 3, 4, 5]])
def test_the_hour_that_comes_twice_keeps_both_its_values(column, order):
    rows = "".join(f"2024-10-27 {AUTUMN[at]},{at}\n" for at in order)
    series = column("time,kW\n" + rows, timezone="Europe/Berlin")
    assert series.values.tolist() == [0, 1, 2, 3, 4, 5]
    assert set(np.diff(series.knots_ms)) == {HOUR_MS // 2}


@pytest.mark.parametrize(
    ("day", "times"),
    [
        ("10-27", ["02:00", "02:30", "03:00", "02:30", "03:00", "03:30"]),
        ("10-27", AUTUMN),
        ("03-31", ["01:00", "01:30", "02:00", "03:30", "04:00", "04:30"]),
    ],
)
def test_stamps_at_the_end_cross_a_clock_change(column, day, times):
    rows = "".join(f"2024-{day} {time},{at}\n" for at, time in enumerate(times))
    series = column("interval end,kW\n" + rows, timezone="Europe/Berlin")
    assert series.values.tolist() == [0, 1, 2, 3, 4, 5]
    assert set(np.diff(series.knots_ms)) == {HOUR_MS // 2}


def test_a_day_that_ends_at_24_00_is_stamped_at_the_end(column):
    assert hours(column("date,time,kW\n2024-01-01,23:00,1\n2024-01-01,24:00,2", timezone="UTC")) == [22, 23, 24]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("2024-03-31 01:00,1\n2024-03-31 02:00,1", "line 3 has a time that the clocks skipped in Europe/Berlin"),
        ("2024-02-28 00:00,1\n2024-02-30 00:00,1", r"f.csv:3: '2024-02-30 00:00' is not on the calendar"),
        ('2024-02-01 00:00,1.5\n2024-02-02 00:00,"1,5"', r"f.csv:3: '1,5' does not fit the column's decimal mark"),
        ('2024-02-01 00:00,1\n2024-02-02 00:00,"1\n2024-02-03 00:00,1', r"f.csv:3: a quote is never closed"),
        ("2024-02-01 00:00,1\n2024-02-02 00:00,1e99", r"f.csv:3: the number is too large"),
        ("2024-02-01 00:00,1", "at least two rows"),
        ("", "has no table"),
    ],
)
def test_what_cannot_be_right_is_refused(column, rows, message):
    with pytest.raises(InputError, match=message):
        column("time,kW\n" + rows, timezone="Europe/Berlin")


@pytest.mark.parametrize(
    "totals",
    [
        [1000.0, 1000.2, 0, 1000.6],
        [1000.6, 0, 0.2, 0.4, 0.6],
        [1000.0, 1000.2, 99999, 1000.6],
        [1000.0, 1000.4, 1000.3, "", 1000.6],
        [1000.0, 0, 0, 0, 1000.6],
    ],
)
def test_a_counter_that_drops_out_or_starts_again(column, totals):
    rows = "".join(f"2024-01-01T{hour:02}:00Z,{total}\n" for hour, total in enumerate(totals))
    series = column("time,kWh\n" + rows, energy="counter")
    assert series.values @ np.diff(hours(series)) == pytest.approx(0.6)


def test_a_counter_that_starts_again_each_midnight_is_recognised_and_keeps_every_day(column):
    rows = "".join(
        f"2024-01-{day:02}T{hour:02}:00Z,{min(max(hour - 6, 0), 12) * (1 + day / 100):.2f}\n"
        for day in range(1, 6)
        for hour in range(24)
    )
    assert column("time,kWh\n" + rows).values.sum() == pytest.approx(12 * 5.15)


def test_prices_are_repeated_or_averaged_and_never_interpolated(tmp_path):
    def price(values, step_h):
        buy = recorded(tmp_path / "p.csv", values, column="price_per_kwh", step_h=step_h)
        return site(2, grid=grid(buy=buy)).devices["grid"].buy_per_kwh

    quarters_ms = START_MS + HOUR_MS // 4 * np.arange(9)
    assert price([0.1, 0.5], 1).means(quarters_ms).tolist() == [0.1] * 4 + [0.5] * 4
    assert price([0.1, 0.2, 0.3, 0.6, 1, 1, 1, 3], 0.25).means(quarters_ms[::4]) == pytest.approx([0.3, 1.5])


def test_changes_of_state_hold_through_silence_and_a_short_gap_can_be_bridged(tmp_path):
    changes = [("00:00", 1000), ("00:01", 2000), ("01:30", "unavailable"), ("01:32", 500), ("02:00", 0)]
    rows = "".join(f"sensor.p,{state},2024-01-01T{time}Z\n" for time, state in changes)
    (tmp_path / "ha.csv").write_text("entity_id,state,last_changed\n" + rows)
    power = {"file": str(tmp_path / "ha.csv"), "column": "sensor.p", "unit": "W"}
    with pytest.raises(InputError, match="no value in 1 of the window's periods"):
        check_replayable(site(2, grid=grid(), house=load(power)))
    series = site(2, grid=grid(), house=load(power | {"fill": "2 min"})).devices["house"].power_kw
    assert series.means(START_MS + HOUR_MS * np.arange(3)) == pytest.approx([119 / 60, (64 + 14) / 60])


def test_columns_add_up_and_their_file_is_parsed_once(tmp_path, monkeypatch):
    (tmp_path / "m.csv").write_text("time,in_kw,out_kw,pv_w\n2024-01-01T00:00Z,1,0,500\n2024-01-01T01:00Z,0,2,3000")
    opened, open_table = [], file_series.open_table
    monkeypatch.setattr(file_series, "open_table", lambda *place: opened.append(place) or open_table(*place))
    source = {"file": str(tmp_path / "m.csv")}
    house = load(source | {"column": "in_kw", "plus": "pv_w", "minus": ["out_kw"]})
    made = site(2, grid=grid(), house=house, roof=sun(source | {"column": "pv_w"}))
    assert made.devices["house"].power_kw.values.tolist() == [1.5, 1]
    assert len(opened) == 1


def test_a_workbook_reads_like_a_text_file(tmp_path):
    book, start = openpyxl.Workbook(), datetime.fromisoformat("2024-01-01T01:00")
    book.active.append(["Notes only"])
    for name, kw in (("House", 1.125), ("Barn", 7)):
        sheet = book.create_sheet(name)
        for row in (["Export"], [], ["When", "Load (kW)"], [start, kw], [start + timedelta(hours=1), None]):
            sheet.append(row)
    book.save(tmp_path / "m.xlsx")
    with pytest.raises(InputError, match=r"data on 2 sheets. Add --sheet 'House' or 'Barn'"):
        read_file_series(tmp_path / "m.xlsx", None)
    series = read_file_series(tmp_path / "m.xlsx", "Load", sheet="House", timezone="Europe/Berlin").series
    assert (hours(series), series.values[0]) == ([0, 1, 2], 1.125)


def test_input_past_a_limit_is_refused(tmp_path, column):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.DATA_FILE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 300 MB"):
        read_file_series(tmp_path / "huge.csv", None)
    with pytest.raises(InputError, match="past the limit of 6,000,000 rows"):
        column("time,kW\n2024-01-01,1" + "\n" * limits.DATA_FILE_ROWS)
    with zipfile.ZipFile(tmp_path / "b.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("sheet.xml", bytes(limits.WORKBOOK_BYTES + 1))
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read_file_series(tmp_path / "b.xlsx", None)


def test_reading_a_site_leaves_the_large_libraries_unloaded():
    code = "import sys; from controller.loading import load_site; load_site(sys.argv[1]); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code, shared("cases/solar_home.yaml")], text=True).split()
    assert "controller.readers.table" in modules
    assert not {"pandas", "openpyxl"} & set(modules)
