"""Tables as portals really write them: with totals, remarks, spare columns, odd rows and clock changes."""

import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.api import InputError
from controller.cli.init import init
from controller.cli.read import read, read_file_series
from controller.readers.flows import read_flows
from controller.readers.options import ReadOptions
from tests.sites import HOUR_MS, grid, load, shared, site

ZONE = ZoneInfo("Europe/Berlin")
HOUR = timedelta(hours=1)
MAY, SPRING, AUTUMN = "2025-05-13", "2025-03-28", "2025-10-24"
HOURS = range(120)
USED = np.array([0.2 + 0.011 * (hour * 7 % 23) for hour in range(6000)]).round(3)
SUN = np.array([max(2.0 - 0.4 * abs(hour % 24 - 13), 0.0) for hour in HOURS]).round(3)
DRAWN, FED = np.maximum(USED[:120] - SUN, 0).round(3), np.maximum(SUN - USED[:120], 0).round(3)


def clock(steps, day=MAY, step=HOUR):
    return (datetime.fromisoformat(day).replace(tzinfo=ZONE).astimezone(UTC) + steps * step).astimezone(ZONE)


def at(steps, day=MAY, step=HOUR):
    return f"{clock(steps, day, step):%F %R}"


def plain_rows(values=USED, hours=HOURS):
    return [f"{at(hour)},{values[hour]}" for hour in hours]


@pytest.fixture
def write(tmp_path):
    def write(header, rows, name="a.csv"):
        (tmp_path / name).write_text("\n".join([header, *rows]))
        return tmp_path / name

    return write


def flows_of(*paths, **chosen):
    return read_flows(paths, ReadOptions(), ZONE, chosen)


def column_of(path, name, **flags):
    return read_file_series(path, name, **{"timezone": ZONE.key} | flags)


def assert_rows(series, expected, start=None, step=HOUR):
    start_ms, step_ms = round((start or clock(0)).timestamp() * 1000), step // timedelta(milliseconds=1)
    assert series.knots_ms.tolist() == (start_ms + step_ms * np.arange(len(expected) + 1)).tolist()
    assert series.values * step_ms / HOUR_MS == pytest.approx(expected, nan_ok=True)


def assert_both_read(path, name, expected, said="", **timing):
    """`read` with the column's name, and `init` with none, give the same rows and say the same."""
    column, flows = column_of(path, name), flows_of(path)
    for series, notes in ((column.series, column.notes), (flows.series["import"], flows.notes)):
        assert_rows(series, expected, **timing)
        assert said in " ".join(notes)


def test_each_shared_table_gives_its_values_to_init_and_to_read(tmp_path, capsys):
    for name, expected in json.loads(shared("data/tables/expected.json").read_text()).items():
        path, zone = shared(f"data/tables/{name}"), expected["timezone"]
        answers = {"timezone": zone, "battery": "100kWh", "buy": "0.3", "as_json": True}
        if "mean_per_kwh" in expected:
            read(path, expected["column"], timezone=zone, as_json=True)
            shown = json.loads(capsys.readouterr().out)
            assert (shown["hours"], shown["times"][0]) == (expected["hours"], expected["first"])
            assert shown["mean"] == pytest.approx(expected["mean_per_kwh"], rel=1e-5)
            continue
        if expected["import_kwh"] is None:
            with pytest.raises(InputError, match="follows the sun"):
                init(path, tmp_path / f"{name}.yaml", **answers)
            assert "follows the sun" in column_of(path, "Verbrauch").notes[0]
            continue
        init(path, tmp_path / f"{name}.yaml", **answers)
        found = json.loads(capsys.readouterr().out)["found"]
        for flow in (flow for flow in ("import", "export") if expected[f"{flow}_kwh"]):
            assert found[flow]["kwh"] == pytest.approx(expected[f"{flow}_kwh"], rel=1e-5), name
            assert (found[flow]["first"], found[flow]["step_minutes"]) == (expected["first"], expected["step_minutes"])
            total_kwh = 0
            for column in [expected["column"]] if "column" in expected else found[flow]["columns"]:
                read(path, column, timezone=zone, as_json=True)
                shown = json.loads(capsys.readouterr().out)
                assert (shown["times"][0], shown["missing_hours"]) == (expected["first"], 0), name
                total_kwh += shown["energy_kwh"]
            assert total_kwh == pytest.approx(expected[f"{flow}_kwh"], rel=1e-5), name


def beside(left, right, empty):
    return [f"{left[row] if row < len(left) else empty},{right[row] if row < len(right) else empty}" for row in HOURS]


DAYS = [f"{at(hour)[:10]},{USED[hour : hour + 24].sum():.3f}" for hour in HOURS[::24]]


@pytest.mark.parametrize(
    ("header", "rows", "name"),
    [
        ("time,kWh,time,kWh", beside(DAYS, plain_rows(), ","), "#4"),
        ("time,kWh,time,kWh", beside(plain_rows(), DAYS, ","), "#2"),
        ("day,Daily usage (kWh),,time,Usage (kWh)", beside([f"{day}," for day in DAYS], plain_rows(), ",,"), "Usage"),
        (
            "kWh,time,kWh,time",
            beside(*([",".join(row.split(",")[::-1]) for row in rows] for rows in (DAYS, plain_rows())), ","),
            "#3",
        ),
    ],
    ids=["days left", "days right", "other names", "values first"],
)
def test_tables_side_by_side_each_have_their_own_times(write, header, rows, name):
    assert_both_read(write(header, rows), name, USED[:120])


def test_two_periods_side_by_side_are_joined_and_two_meters_are_asked_about(write):
    header = "time,Usage (kWh),time,Usage (kWh)"
    path = write(header, beside(plain_rows(), plain_rows(hours=range(120, 240)), ","))
    assert_rows(flows_of(path).series["import"], USED[:240])
    path = write(header, beside(plain_rows(), plain_rows(2 * USED), ","))
    with pytest.raises(ValueError, match=r"2 different series .* '#2', '#4'"):
        flows_of(path)
    assert_rows(flows_of(path, **{"import": ["#2", "#4"]}).series["import"], 3 * USED[:120])


@pytest.mark.parametrize("other", [lambda hour: at(hour + 1), lambda hour: at(hour // 24 * 24 + 30)])
def test_a_second_time_of_the_same_rows_starts_no_table(write, other):
    rows = [f"{at(hour)},{FED[hour]},{other(hour)},{DRAWN[hour]}" for hour in HOURS]
    assert_both_read(write("time,Export (kWh),received,Import (kWh)", rows), "Import", DRAWN)


@pytest.mark.parametrize("day", [MAY, SPRING, AUTUMN])
@pytest.mark.parametrize("order", [1, -1])
def test_times_that_run_up_to_midnight_end_their_rows(write, day, order):
    count = {MAY: 120, SPRING: 119, AUTUMN: 121}[day]
    rows = [f"{at(hour + 1, day)},{USED[hour]}" for hour in range(count)][::order]
    assert_both_read(write("time,Usage (kWh)", rows), "Usage", USED[:count], "end its row", start=clock(0, day))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("start,Usage (kWh)", lambda hour: f"{at(hour)},"),
        ("time,until,Usage (kWh)", lambda hour: f"{at(hour)},{at(hour + 1)},"),
        ("time,Usage (kWh)", lambda hour: f"{at(hour)} - {at(hour + 1)},"),
    ],
)
def test_a_file_that_says_that_its_times_start_their_rows_is_believed(write, header, row):
    path = write(header, [f"{row(hour + 1)}{USED[hour]}" for hour in HOURS])
    assert_both_read(path, "Usage", USED[:120], start=clock(1))


def test_whole_days_in_utc_start_their_rows_although_they_run_up_to_the_sites_midnight(write):
    start = datetime(2025, 1, 13, tzinfo=UTC)
    path = write("time,Usage (kWh)", [f"{start + hour * HOUR:%FT%RZ},{USED[hour]}" for hour in HOURS])
    assert_both_read(path, "Usage", USED[:120], start=start)


@pytest.mark.parametrize("placeholder", [None, "", "0"])
@pytest.mark.parametrize("last_end", ["02:00", "03:00"])
@pytest.mark.parametrize("header", ["time", "end"])
def test_the_row_that_ends_as_the_clocks_go_forward(write, placeholder, last_end, header):
    quarter, day = HOUR / 4, "2025-03-30"
    # Only the row at 02:00 shows what the times are in a part of a day. Without it, whole days do.
    count = 40 if last_end == "02:00" else 92
    rows = [f"{at(step + 1, day, quarter)},{USED[step]}" for step in range(count)]
    cells = dict.fromkeys(["02:00", "02:15", "02:30", "02:45", "03:00"], placeholder) | {last_end: USED[7]}
    rows[7:8] = [f"{day} {time},{cell}" for time, cell in cells.items() if cell is not None]
    assert_both_read(write(f"{header},Usage (kWh)", rows), "Usage", USED[:count], start=clock(0, day), step=quarter)


def test_what_one_column_shows_of_the_times_holds_for_the_others(write):
    totals = 5000 + np.cumsum(DRAWN)
    rows = [f"{at(hour + 1)},{totals[hour]:.3f},{DRAWN[hour]},{FED[hour]}" for hour in range(100)]
    assert_rows(flows_of(write("time,Reading,Import (kWh),Export (kWh)", rows)).series["export"], FED[:100])


@pytest.mark.parametrize("day", [SPRING, AUTUMN])
@pytest.mark.parametrize("label", [" ({:%Z})", " [{:%Z}]", " {:%Z}"])
def test_times_near_a_clock_change_may_name_their_zone(write, day, label):
    def time(hour):
        return at(hour, day) + (label.format(clock(hour, day)) if 49 <= hour <= 52 else "")

    path = write("time,Usage (kWh)", [f"{time(hour)} - {time(hour + 1)},{USED[hour]}" for hour in HOURS])
    assert_both_read(path, "Usage", USED[:120], start=clock(0, day))


def test_values_in_the_skipped_hour_are_asked_about_unless_autumn_shows_local_time(write):
    rows = [f"{at(hour, SPRING)},{USED[hour]}" for hour in range(5400)]
    rows.insert(50, "2025-03-30 02:00,0.3")
    assert_both_read(write("time,Usage (kWh)", rows), "Usage", USED[:5400], "Skipped 1 row", start=clock(0, SPRING))
    with pytest.raises(InputError, match="line 52 has a time that the clocks skipped") as refusal:
        column_of(write("time,Usage (kWh)", rows[:2000]), "Usage")
    assert "UTC" not in str(refusal.value)


def test_the_repeated_hour_is_no_odd_row_when_the_zone_is_wrong(write):
    with pytest.raises(InputError, match="two different values"):
        column_of(write("time,kWh", [f"{at(hour, AUTUMN)},{USED[hour]}" for hour in HOURS]), "kWh", timezone="UTC")


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("scale", [1, 1000])
@pytest.mark.parametrize("lead", [0, 1], ids=["counter at the end", "counter at the start"])
def test_an_empty_cell_is_zero_only_while_the_counter_stands_still(write, order, scale, lead):
    totals = scale * (5000 + np.append(0, np.cumsum(DRAWN)))
    expected = np.where(np.arange(100) == 30, np.nan, DRAWN[:100])
    cells = [value if value > 0 else "" for value in expected]
    rows = [f"{at(hour + 1 - lead)},{totals[hour + 1 - lead]:.3f},{cells[hour]}" for hour in range(100)]
    assert_both_read(write("time,Meter reading,Usage (kWh)", rows[::order]), "Usage", expected)


@pytest.mark.parametrize(
    ("header", "row", "total"),
    [
        ("from,to", lambda h: f"{at(h)},{at(h + 1)}", lambda h: f"{at(h)},{at(h + 24)}"),
        ("time", lambda h: f"{at(h)} - {at(h + 1)}", lambda h: f"{at(h)} - {at(h + 24)}"),
        ("time", at, lambda h: at(h)[:10]),
        ("time", lambda h: at(h + 1), lambda h: at(h)[:10]),
        ("time", at, lambda h: f"{at(h)[:10]} 23:59"),
        ("time", at, lambda h: "Daily total"),
        ("date,time", lambda h: at(h).replace(" ", ","), lambda h: f"{at(h)[:10]},"),
        ("date,time", lambda h: at(h).replace(" ", ","), lambda h: f"{at(h)[:10]},Summe"),
    ],
)
@pytest.mark.parametrize("place", [0, 24], ids=["above", "below"])
def test_rows_of_totals_are_skipped_and_counted(write, header, row, total, place):
    rows = []
    for first in HOURS[::24]:
        day = [f"{row(hour)},{USED[hour]}" for hour in range(first, first + 24)]
        day.insert(place, f"{total(first)},{USED[first : first + 24].sum():.2f}")
        rows += day
    assert_both_read(write(f"{header},Usage (kWh)", rows), "Usage", USED[:120], "Skipped 5 rows of totals")


def test_the_total_of_a_day_with_a_clock_change_and_of_the_whole_file(write):
    rows = [f"{at(hour, AUTUMN)},{USED[hour]}" for hour in range(121)]
    rows += [f"2025-10-26,{USED[48:73].sum():.3f}", f"2025-10-29,{USED[:121].sum():.3f}"]
    assert_both_read(write("time,Usage (kWh)", rows), "Usage", USED[:121], "2 rows of totals", start=clock(0, AUTUMN))


def test_a_days_total_is_no_hour_where_that_days_hours_are_missing(write):
    rows = [f"{at(hour)},{at(hour + 24)},8" for hour in HOURS[::24]]
    rows += [f"{at(hour)},{at(hour + 1)},{USED[hour]}" for hour in HOURS if hour // 24 != 2]
    series = column_of(write("from,to,kWh", rows), "kWh").series
    assert np.nansum(series.values) == pytest.approx(USED[:48].sum() + USED[72:120].sum())


ODD_ROWS = [
    lambda hour: f"{at(hour)},error",
    lambda hour: f"{at(hour)},1e99",
    lambda hour: f'{at(hour)},"0,25"',
    lambda hour: f"{at(hour)},0,25",
    lambda hour: f"{at(hour)[:12]}?,0.25",
    lambda hour: f"2025-02-30 {hour % 24}:00,0.25",
    lambda hour: f"{at(hour)},0.1\n{at(hour)},0.9",
]


@pytest.mark.parametrize("odd_row", ODD_ROWS)
def test_a_few_odd_rows_are_gaps_and_many_refuse_the_file(write, odd_row):
    def with_odd(hours):
        rows = plain_rows()
        return write("time,Usage (kWh)", [odd_row(hour) if hour in hours else rows[hour] for hour in HOURS])

    expected = np.where(np.isin(HOURS, [30, 70]), np.nan, USED[:120])
    assert_both_read(with_odd([30, 70]), "Usage", expected, "a.csv, lines 32, ")
    with pytest.raises(InputError, match=r"a\.csv:3[236]: "):
        column_of(with_odd(range(30, 70, 4)), "Usage")


def test_a_site_files_column_logs_what_was_skipped(write, caplog):
    path = write("time,kW", [*plain_rows(), f"{at(120)},error"])
    site(1, grid=grid(), house=load({"file": str(path), "column": "kW"}))
    assert "Skipped 1 row without a usable number: a.csv, line 122." in caplog.text


def test_one_row_with_a_stray_label_does_not_refuse_a_long_file(write):
    rows = [f"{at(h)},{name},{kwh[h]}" for h in HOURS for name, kwh in (("Import", DRAWN), ("Export", FED))]
    flows = flows_of(write("time,register,kWh", [*rows, f"{at(5)},Import XY,0.1"]))
    assert_rows(flows.series["import"], DRAWN)
    assert "line 242" in flows.notes[0]


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("unnamed", ["", ",", ",,"])
def test_a_remark_needs_no_column_name(write, separator, unnamed):
    rows = [(row + ",estimated" * (hour % 3 == 0)).replace(",", separator) for hour, row in enumerate(plain_rows())]
    assert_both_read(write(f"time,Usage (kWh){unnamed}".replace(",", separator), rows), "Usage", USED[:120])


def test_a_remark_that_a_decimal_comma_pushed_out_is_refused(write):
    with pytest.raises(InputError, match="4 cells under a header of 3"):
        column_of(write("time,kW,status", [f"{at(hour)},1,5,measured" for hour in HOURS]), "kW")


def test_consumption_that_follows_the_sun_is_not_import(write):
    drawn, fed, used, made = (
        write("time,Verbrauch (kWh)", plain_rows(values), f"{number}.csv")
        for number, values in enumerate((DRAWN, FED, USED, SUN))
    )
    with pytest.raises(ValueError, match=r"1\.csv: .* follows the sun"):
        flows_of(fed)
    assert_rows(flows_of(fed, drawn).series["export"], FED)
    assert_rows(flows_of(used, made).series["solar"], SUN)
    assert "follows the sun" in flows_of(fed, **{"import": ["Verbrauch"]}).warnings[0]
    assert "follows the sun" in column_of(fed, "Verbrauch").notes[0]
    assert column_of(drawn, "Verbrauch").notes == ()


def test_a_day_tariffs_file_is_not_taken_for_the_sun(write):
    by_day = np.array([8 <= hour % 24 < 18 for hour in HOURS])
    day = write("time,Verbrauch HT (kWh)", plain_rows(USED[:120] * by_day), "a.csv")
    night = write("time,Verbrauch NT (kWh)", plain_rows(USED[:120] * ~by_day), "b.csv")
    assert_rows(flows_of(day, night).series["import"], USED[:120])


TOTALS = 4000 + np.cumsum(USED)


@pytest.mark.parametrize(
    ("names", "spare"),
    [
        ("Usage (kWh),Usage counter", lambda h: f"{TOTALS[h]:.3f}" * (h % 24 == 23)),
        ("Usage (kWh),Import reading (kWh)", lambda h: f"{TOTALS[h]:.3f}" * (h % 24 == 23)),
        ("Usage (kWh),Usage counter", lambda h: "4000" * (h == 0)),
        ("Usage (kWh),Usage rank", lambda h: 100 + h * 7 % 50),
        ("Wert (kWh),Stand (kWh)", lambda h: f"{TOTALS[h]:.3f}"),
    ],
)
def test_a_column_that_is_not_needed_is_left_out_and_named(write, names, spare):
    flows = flows_of(write(f"time,{names}", [f"{row},{spare(hour)}" for hour, row in enumerate(plain_rows())]))
    assert_rows(flows.series["import"], USED[:120])
    assert names.split(",")[1] in flows.notes[0]


@pytest.mark.parametrize("names", ["Import T1 (kWh),Import T2", "Import (kWh),Export"])
def test_a_column_that_is_needed_is_still_asked_about(write, names):
    with pytest.raises(ValueError, match="does not name its unit"):
        flows_of(write(f"time,{names}", [f"{row},{100 + hour * 7 % 50}" for hour, row in enumerate(plain_rows())]))


def exported(write, columns, name="a.csv", time=at):
    rows = [",".join([time(hour), *(str(values[hour]) for values in columns.values())]) for hour in HOURS]
    return write(",".join(["timestamp", *columns]), rows, name)


@pytest.mark.parametrize(
    "columns",
    [
        {
            f"Elektriciteit {tariff}{way} ({word})": kwh * share
            for way, kwh in (("", DRAWN), (" teruggeleverd", FED))
            for tariff, word, share in ((1, "daltarief", 0.25), (2, "normaaltarief", 0.75))
        },
        {
            f"{phase}_{name}": (values / 3).round(4)
            for phase in "abc"
            for name, values in (
                ("total_act_energy", 1000 * DRAWN),
                ("fund_act_energy", 990 * DRAWN),
                ("total_act_ret_energy", 1000 * FED),
                ("max_act_power", 2000 * DRAWN),
                ("avg_current", USED),
            )
        },
        {"total_act_energy": (1000 * DRAWN).round(), "total_act_ret_energy": (1000 * FED).round()},
    ],
    ids=["DSMR-reader", "Shelly Pro 3EM", "Shelly Pro EM"],
)
def test_meters_are_known_by_their_column_names(write, columns):
    flows = flows_of(exported(write, columns, time=lambda hour: f"{clock(hour).timestamp():.0f}"))
    assert flows.series["net"].values == pytest.approx(DRAWN - FED, abs=1e-5)
    assert flows.warnings == []


def test_a_shellys_phases_add_up_and_its_clamps_do_not(write):
    def files(marks):
        return [
            exported(write, {f"Active energy Wh ({m})": n * 100 * DRAWN, f"Returned energy Wh ({m})": n * 100 * FED}, m)
            for m, n in zip(marks, (2, 3, 5), strict=False)
        ]

    flows = flows_of(*files("ABC"))
    assert_rows(flows.series["net"], DRAWN - FED)
    assert flows.warnings == []
    assert "1 of this meter's 3 phases" in flows_of(*files("A")).warnings[0]
    with pytest.raises(ValueError, match="2 different series"):
        flows_of(*files("12"))


def test_solaredges_inverters_add_up_and_their_nights_are_zero(write):
    made = [f"{500 * kwh:.0f}" if 7 <= hour % 24 <= 19 else "" for hour, kwh in enumerate(SUN)]
    columns = {"Consumption Meter E (Wh)": (1000 * USED).round(), "Consumption Meter P (W)": (1100 * USED).round()}
    path = exported(write, columns | {"Inv1 Eac (Wh)": made, "Inv1 Pac (W)": made, "Inv2 Eac (Wh)": made})
    assert_rows(flows_of(path).series["load"], USED[:120])
    assert_rows(flows_of(path).series["solar"], SUN)
    assert_rows(column_of(path, "Inv1 Eac").series, SUN / 2)
